import { isDeepStrictEqual } from 'node:util';
import { type GraphQLResolveInfo, type GraphQLSchema, isInterfaceType } from 'graphql';
import {
  defaultsOf,
  type DirectiveArgs,
  directiveError,
  type SchemaElement,
  usesInCode,
  usesOf,
} from '../schema/directives.js';
import { type Field, objectFields } from '../schema/fields.js';
import type { User } from './user.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- only the application knows the shapes of its own values */
/** What a policy decides on. Under `VALIDATION` and `requireAuthorization`, only `user` and `context` are set. */
export interface PolicyInput<Context = unknown, Viewer extends User = User, Args = any, Parent = any> {
  readonly user: Viewer;
  readonly context: Context;
  readonly parent?: Parent;
  readonly args?: Args;
  readonly info?: GraphQLResolveInfo;
  /** What the resolver gave; set under `AFTER_RESOLVER`. */
  readonly result?: any;
}

/**
 * Only `true` allows. Any other value denies, and so does a thrown `GraphQLError`. Any other exception refuses
 * too, but as an internal error: it is logged and masked.
 */
export type Policy<Context = unknown, Viewer extends User = User, Args = any, Parent = any> = (
  input: PolicyInput<Context, Viewer, Args, Parent>,
) => boolean | PromiseLike<boolean>;
/* eslint-enable @typescript-eslint/no-explicit-any */
export type Policies = Readonly<Record<string, Policy>>;

const APPLY = ['BEFORE_RESOLVER', 'AFTER_RESOLVER', 'VALIDATION', 'ADMISSION'] as const;

/** One `@authorize`: a signed-in user, then any one of the roles, then the policy. */
export interface Rule {
  readonly roles: readonly string[] | undefined;
  readonly policy: Policy | undefined;
  readonly apply: (typeof APPLY)[number];
}

/** The rules of every guarded field. All of a field's rules must pass. */
export function readRules(schema: GraphQLSchema, policies: Policies): Map<Field, Rule[]> {
  const defaults = defaultsOf(schema, 'authorize');
  const known: Rule[] = [];
  /** Equal rules become one object, so that a policy is asked once however often its rule is stated. */
  function rulesOf(element: SchemaElement, place: string): Rule[] {
    return usesOf(element, 'authorize').map((args) => {
      const rule = readRule({ ...defaults, ...args }, place, policies);
      return known.find((other) => isDeepStrictEqual(other, rule)) ?? known[known.push(rule) - 1];
    });
  }

  // An interface is checked even while nothing implements it.
  for (const type of Object.values(schema.getTypeMap()).filter(isInterfaceType)) {
    for (const field of Object.values(type.getFields())) rulesOf(field, `${type.name}.${field.name}`);
  }

  const rootTypes = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()];
  const guarded = new Map<Field, Rule[]>();
  for (const { type, field, place, inherited } of objectFields(schema)) {
    const ofType = rulesOf(type, type.name);
    const own = rulesOf(field, place);
    const added = inherited.flatMap((parent) => rulesOf(parent, place));
    // Pothos copies an interface's field into each implementation, directives and all. A copy replaces nothing.
    const isCopy = usesInCode(field, 'authorize').length > 0 && own.every((rule) => added.includes(rule));
    const rules = [...new Set([...(own.length > 0 && !isCopy ? own : ofType), ...added])];
    if (rules.length === 0 || usesOf(field, 'allowAnonymous').length > 0) continue;
    if (type === schema.getSubscriptionType() && rules.some((rule) => rule.apply === 'AFTER_RESOLVER')) {
      throw directiveError(
        'authorize',
        place,
        'cannot apply AFTER_RESOLVER: a subscription is checked before it opens',
      );
    }
    if (!rootTypes.includes(type) && rules.some((rule) => rule.apply === 'ADMISSION'))
      throw directiveError('authorize', place, 'cannot apply ADMISSION, which is for root fields');
    guarded.set(field, rules);
  }
  return guarded;
}

export function findPolicy(policies: Policies, name: unknown): Policy | undefined {
  return typeof name === 'string' && Object.hasOwn(policies, name) ? policies[name] : undefined;
}

function readRule(args: DirectiveArgs, place: string, policies: Policies): Rule {
  const fault = (problem: string): Error => directiveError('authorize', place, problem);
  const unknown = Object.keys(args).find((key) => !['roles', 'policy', 'apply'].includes(key));
  if (unknown !== undefined) throw fault(`has the unknown argument "${unknown}"`);

  const roles = args.roles == null ? undefined : [args.roles].flat();
  if (roles?.some((role) => typeof role !== 'string')) throw fault('needs strings as "roles"');
  const policy = findPolicy(policies, args.policy);
  if (args.policy != null && !policy)
    throw fault(`names the policy "${String(args.policy)}", which "policies" lacks`);
  const apply = APPLY.find((name) => name === (args.apply ?? 'BEFORE_RESOLVER'));
  if (!apply) throw fault(`needs one of ${APPLY.join(', ')} as "apply"`);
  return { roles: roles as string[] | undefined, policy, apply };
}
