import { limitError } from '../document/limits.js';
import { RequestErrors } from '../document/request-errors.js';
import { coerceVariables, type Variables } from '../execution/graphql-version.js';
import type { Request } from './request.js';

/** Each error prints the value that it is about, so large input gets only its first. */
const MAX_ERRORS = 20;
const LARGE_INPUT = 1000;

/** Checks how deep the client's input is, before any code walks it by recursion. */
export function checkInput({ operation }: Request): void {
  const { variables, extensions } = operation.params;
  const { limits } = operation.pipeline.settings;
  if (weigh(variables, limits.maxInputDepth + 1) + weigh(extensions, limits.maxInputDepth + 1) < Infinity)
    return;
  throw limitError(limits, 'maxInputDepth', 'The input is nested deeper than');
}

/** New values each time, since a resolver may change the objects among them. */
export function variablesOf({ operation, prepared, allowsIntrospection }: Request): Variables {
  const inputs = operation.params.variables ?? {};
  const maxErrors = weigh(inputs, Infinity) > LARGE_INPUT ? 1 : MAX_ERRORS;
  const coerced = coerceVariables(prepared.schema, prepared.operation, inputs, maxErrors);
  if (!Array.isArray(coerced)) return coerced;
  const errors = RequestErrors.of('BAD_USER_INPUT', coerced);
  throw allowsIntrospection ? errors : errors.withoutSuggestions();
}

/** About how many values there are, a long string counting for several; Infinity if they nest too deep. */
function weigh(value: unknown, depth: number): number {
  if (typeof value === 'string') return 1 + (value.length >> 6);
  if (typeof value !== 'object' || value === null) return 1;
  if (depth === 0) return Infinity;
  let weight = 1;
  if (Array.isArray(value)) for (const item of value) weight += weigh(item, depth - 1);
  else
    for (const key in value)
      weight += (key.length >> 6) + weigh((value as Record<string, unknown>)[key], depth - 1);
  return weight;
}
