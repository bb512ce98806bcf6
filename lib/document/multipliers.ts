import { type FieldNode, GraphQLError, valueFromASTUntyped } from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import { argumentValues } from '../execution/arguments.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Rate } from '../schema/costs.js';
import type { ErrorCode } from '../support/error-codes.js';

const MAX = Number.MAX_SAFE_INTEGER;

type Paths = readonly (readonly string[])[];

/** The product of a `@cost`'s multipliers. */
export function multiplierOf(rate: Rate, node: FieldNode, variables: Variables): number {
  if (rate.multipliers.length === 0) return 1;
  const args = argumentsOf(rate, node, variables);
  if (args === undefined) return 1;
  const factors = countsAt(rate.multipliers, args);
  if (factors.length === 0) return bounded(rate.defaultMultiplier);
  return bounded(factors.reduce((product, factor) => product * factor));
}

/** How long a `@listSize` expects its list to be. Throws unless a required slicing argument is given exactly once. */
export function sizeOf(rate: Rate, node: FieldNode, variables: Variables): number {
  if (rate.listSize === undefined) return 1;
  const { slicingArguments, requireOne, assumedSize } = rate.listSize;
  const args = slicingArguments.length > 0 ? argumentsOf(rate, node, variables) : {};
  if (args === undefined) return 1;
  const sizes = countsAt(slicingArguments, args);
  // A default in the schema stands in for a missing argument, but is no second one.
  const hasSeveral = (): boolean => countsAt(slicingArguments, writtenArguments(node, variables)).length > 1;
  if (requireOne && (sizes.length === 0 || (sizes.length > 1 && hasSeveral()))) {
    const names = slicingArguments.map((path) => `"${path.join('.')}"`).join(', ');
    throw new GraphQLError(`Field "${node.name.value}" needs exactly one slicing argument: ${names}.`, {
      nodes: node,
      extensions: { code: 'GRAPHQL_VALIDATION_FAILED' satisfies ErrorCode },
    });
  }
  return bounded(sizes.length > 0 ? Math.max(...sizes) : assumedSize);
}

function argumentsOf(rate: Rate, node: FieldNode, variables: Variables): object | undefined {
  try {
    return argumentValues(rate.field!, node, variables);
  } catch {
    // The field will fail with this same error, before it can cost anything.
    return undefined;
  }
}

function writtenArguments(node: FieldNode, { values }: Variables): object {
  return Object.fromEntries(
    (node.arguments ?? []).map(({ name, value }) => [name.value, valueFromASTUntyped(value, values)]),
  );
}

/** For each path that leads to a value, its number or its length. */
function countsAt(paths: Paths, args: unknown): number[] {
  return paths.flatMap((path) => {
    const value = path.reduce((at, key) => (isRecord(at) ? at[key] : undefined), args);
    const count = Array.isArray(value) ? value.length : typeof value === 'object' ? NaN : Number(value);
    return Number.isNaN(count) ? [] : bounded(count);
  });
}

/** Zero or a negative number must not buy the rest of the query for nothing. */
function bounded(count: number): number {
  return Math.min(Math.max(count, 1), MAX);
}
