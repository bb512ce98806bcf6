import {
  defaultFieldResolver,
  GraphQLError,
  type GraphQLFieldResolver,
  type GraphQLResolveInfo,
  type GraphQLSchema,
} from 'graphql';
import type { Field } from '../schema/fields.js';
import { codedError, PolicyError, Refusal, reused } from '../support/error-codes.js';
import { andThen, attempt, ignore, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import { type Policies, type PolicyInput, readRules, type Rule } from './rules.js';
import type { User } from './user.js';

type Resolver = GraphQLFieldResolver<unknown, unknown>;

/** Leads from a context to its `Viewer`. Guards go by that, never by a `user` that a resolver could overwrite. */
export const VIEWER = Symbol('viewer');

/** What the rules of a field are asked about, beside the user. */
export type FieldInput = Omit<PolicyInput, 'user'> & { readonly info: GraphQLResolveInfo };

/** Decides for an operation whose user may change while it runs. */
export interface UserFollower {
  readonly user: User | null;
  allows(rules: readonly Rule[], input: FieldInput): MaybePromise<boolean>;
}

export interface RootVerdict {
  readonly allowed: boolean | { readonly error: unknown };
  /** The arguments that the rules saw, and may have changed. A shared execution coerces its own. */
  readonly args?: object;
}

export interface Viewer {
  readonly user: User | null;
  /** Set for an operation with `@defer` or `@stream` on a socket. Guards then ask the follower. */
  readonly follower: UserFollower | undefined;
  /** By response key, the outcome of the root fields' rules, if they have been checked for this result already. */
  readonly rootVerdicts: ReadonlyMap<string | number, RootVerdict> | undefined;
  /** This is a result of a subscription or live query, which has passed the rules under `ADMISSION` at its start. */
  readonly isAdmitted: boolean;
  /** The execution has been given up, so no further resolver may start. */
  readonly abandoned: boolean;
  /** Says that the result now depends on who is looking. */
  noteRead(what: string): void;
}

const DENIED = 'The current user is not authorized to access this resource.';
const NOT_AUTHENTICATED = reused(codedError('AUTH_NOT_AUTHENTICATED', DENIED));
const NOT_AUTHORIZED = reused(codedError('AUTH_NOT_AUTHORIZED', DENIED));

export function denial(user: User | null): GraphQLError {
  return user ? NOT_AUTHORIZED : NOT_AUTHENTICATED;
}

export function endpointDenial(user: User | null): Refusal {
  return user
    ? new Refusal(403, 'AUTH_NOT_AUTHORIZED', DENIED)
    : new Refusal(401, 'AUTH_NOT_AUTHENTICATED', DENIED);
}

/** The part of a rule that needs nothing but the user. */
export function hasRole(rule: Rule, user: User | null): user is User {
  if (user === null) return false;
  if (rule.roles === undefined) return true;
  for (const role of rule.roles) if (user.roles.includes(role)) return true;
  return false;
}

/** Enforces `@authorize` by wrapping resolvers, so that it holds wherever and however a field is executed. */
export class Authorizer {
  readonly #rules: Map<Field, Rule[]>;
  readonly #guarded = new Map<Field, Resolver>();

  constructor(schema: GraphQLSchema, policies: Policies) {
    this.#rules = readRules(schema, policies);
    for (const [field, rules] of this.#rules) {
      const before = rules.filter((rule) => rule.apply === 'BEFORE_RESOLVER');
      const after = rules.filter((rule) => rule.apply === 'AFTER_RESOLVER');
      const admission = rules.filter((rule) => rule.apply === 'ADMISSION');
      let resolve = field.resolve ?? defaultFieldResolver;
      if (after.length > 0) resolve = this.#guardAfter(after, resolve);
      if (before.length > 0) resolve = this.#guardBefore(before, resolve);
      if (admission.length > 0) resolve = this.#guardAdmission(admission, resolve);
      this.#guarded.set(field, resolve);
    }
  }

  get guardsAnything(): boolean {
    return this.#rules.size > 0;
  }

  rulesOf(field: Field): readonly Rule[] {
    return this.#rules.get(field) ?? [];
  }

  resolverOf(field: Field): Resolver | undefined {
    return this.#guarded.get(field) ?? field.resolve;
  }

  /** Whether every rule passes. Throws or rejects if a policy does, except that a `GraphQLError` is a denial. */
  allows(rules: readonly Rule[], user: User | null, input: Omit<PolicyInput, 'user'>): MaybePromise<boolean> {
    for (let i = 0; i < rules.length; i++) {
      const rule = rules[i];
      if (!hasRole(rule, user)) return false;
      if (rule.policy === undefined) continue;
      const verdict = this.#ask(rule, { ...input, user });
      if (isThenable(verdict)) {
        return andThen(verdict, (late) => late === true && this.allows(rules.slice(i + 1), user, input));
      }
      if (verdict !== true) return false;
    }
    return true;
  }

  #ask({ policy }: Rule, input: PolicyInput): MaybePromise<unknown> {
    return attempt(
      () => policy!(input),
      (error) => {
        if (error instanceof GraphQLError) return false;
        // A client that read a denial here would sign its user out, when only the database is down.
        throw new PolicyError(error);
      },
    );
  }

  #allowsField(rules: readonly Rule[], { follower, user }: Viewer, input: FieldInput): MaybePromise<boolean> {
    return follower ? follower.allows(rules, input) : this.allows(rules, user, input);
  }

  /** In a plain operation these rules are as `BEFORE_RESOLVER`, and so they are where a root type is reached again. */
  #guardAdmission(rules: readonly Rule[], resolve: Resolver): Resolver {
    const guarded = this.#guard(rules, resolve);
    return (parent, args, context, info) => {
      const isChecked = info.path.prev === undefined && viewerOf(context).isAdmitted;
      return (isChecked ? resolve : guarded)(parent, args, context, info);
    };
  }

  #guardBefore(rules: readonly Rule[], resolve: Resolver): Resolver {
    const guarded = this.#guard(rules, resolve);
    return (parent, args, context, info) => {
      const viewer = viewerOf(context);
      const verdict = info.path.prev ? undefined : viewer.rootVerdicts?.get(info.path.key);
      if (verdict === undefined) return guarded(parent, args, context, info);
      if (typeof verdict.allowed === 'object') throw verdict.allowed.error;
      return verdict.allowed ? resolve(parent, verdict.args ?? args, context, info) : denial(userOf(viewer));
    };
  }

  #guard(rules: readonly Rule[], resolve: Resolver): Resolver {
    const hasPolicy = rules.some((rule) => rule.policy);
    return (parent, args, context, info) => {
      const viewer = viewerOf(context);
      if (hasPolicy) viewer.noteRead('a policy');
      const allowed = this.#allowsField(rules, viewer, { parent, args, context, info });
      if (allowed === true) return resolve(parent, args, context, info);
      return andThen(allowed, (yes) =>
        yes && !viewer.abandoned ? resolve(parent, args, context, info) : denial(userOf(viewer)),
      );
    };
  }

  #guardAfter(rules: readonly Rule[], resolve: Resolver): Resolver {
    const hasPolicy = rules.some((rule) => rule.policy);
    return (parent, args, context, info) => {
      const viewer = viewerOf(context);
      const resolved = attempt(
        () => andThen(resolve(parent, args, context, info), settleItems),
        (error) => {
          // A resolver's error can say as much as its result.
          const user = userOf(viewer);
          throw rules.every((rule) => hasRole(rule, user)) ? error : denial(user);
        },
      );
      return andThen(resolved, (result) => {
        if (hasPolicy) viewer.noteRead('a policy');
        const allowed = attempt(
          () => this.#allowsField(rules, viewer, { parent, args, context, info, result }),
          (error) => {
            returnUnread(result);
            throw error;
          },
        );
        return andThen(allowed, (yes) => {
          if (yes) return result;
          returnUnread(result);
          return denial(userOf(viewer));
        });
      });
    };
  }
}

function viewerOf(context: unknown): Viewer {
  return (context as { [VIEWER]: Viewer })[VIEWER];
}

function userOf(viewer: Viewer): User | null {
  return (viewer.follower ?? viewer).user;
}

/** A list that is an async iterable may hold a cursor open. */
function returnUnread(result: unknown): void {
  void attempt<unknown>(
    () => (result as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator]?.().return?.(),
    ignore,
  );
}

/** A policy must see the items of a list, not promises of them. One that failed stays, to fail in its place. */
function settleItems(result: unknown): MaybePromise<unknown> {
  if (!Array.isArray(result)) return result;
  const items = result.map((item: unknown) => andThen(item, settleItems));
  if (!items.some(isThenable)) return result;
  return Promise.allSettled(items).then((outcomes) =>
    outcomes.map((outcome, i) => (outcome.status === 'fulfilled' ? outcome.value : items[i])),
  );
}
