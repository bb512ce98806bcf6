import type { GraphQLFieldResolver, GraphQLSchema } from 'graphql';
import { objectFields } from './fields.js';

type Resolver = GraphQLFieldResolver<unknown, unknown>;

/** The text of a bound function or a proxy is `[native code]`, which shows no parameters. */
const HIDDEN_ARGUMENTS = /\b(?:arguments|eval)\b|\[native code\]/;
const LONE_PARAMETER = /^(?:async\s+)?[\w$]+\s*=>/;
/** A list with a call, a comment, a template or an escape in it does not match. */
const PARAMETER_LIST = /^[\w$\s*]*\(([^()`/\\]*)\)/;
const STRING = /'[^']*'|"[^"]*"/g;
const INNERMOST_PATTERN = /\{[^{}[\]'"]*\}|\[[^{}[\]'"]*\]/;
const AT_MOST_THREE_NAMES = /^\s*(?:[\w$]+\s*(?:,\s*|$)){0,3}$/;

const verdicts = new WeakMap<Resolver, boolean>();

/**
 * False only if the resolver's source text proves that it cannot reach a fourth argument. Its `length` proves
 * nothing, since that leaves out a rest parameter and all parameters from the first default value on.
 */
export function mayReadInfo(resolver: Resolver): boolean {
  let verdict = verdicts.get(resolver);
  if (verdict === undefined) {
    verdict = !takesAtMostThree(Function.prototype.toString.call(resolver));
    verdicts.set(resolver, verdict);
  }
  return verdict;
}

/** graphql-tools binds each function of the `resolvers` option, which hides its text. The original has it. */
export function judgeByOriginals(schema: GraphQLSchema, resolvers: unknown): void {
  const maps = [resolvers].flat() as (Record<string, Record<string, unknown> | undefined> | undefined)[];
  for (const { type, field } of objectFields(schema)) {
    const [original, ...others] = maps.flatMap((map) => map?.[type.name]?.[field.name] ?? []);
    if (typeof original !== 'function' || others.length > 0) continue;
    if (field.resolve?.name === `bound ${original.name}`)
      verdicts.set(field.resolve, mayReadInfo(original as Resolver));
  }
}

function takesAtMostThree(text: string): boolean {
  if (HIDDEN_ARGUMENTS.test(text)) return false;
  if (LONE_PARAMETER.test(text)) return true;
  let parameters = PARAMETER_LIST.exec(text)?.[1].replace(STRING, '');
  if (parameters === undefined) return false;
  while (INNERMOST_PATTERN.test(parameters)) parameters = parameters.replace(INNERMOST_PATTERN, '_');
  return AT_MOST_THREE_NAMES.test(parameters);
}
