import type { RequestParams } from '../../protocol/request-params.js';
import type { Limits } from '../api/limits.js';
import { checkLargeVariables } from '../document/large-variables.js';
import { limitError } from '../document/limits.js';
import { RequestErrors } from '../document/request-errors.js';
import { weigh } from '../document/weight.js';
import { coerceVariables, type Variables } from '../execution/graphql-version.js';
import type { Request } from './request.js';

export type VariablesSource = Pick<
  Request,
  'params' | 'pluginVariables' | 'prepared' | 'allowsIntrospection'
>;

/** Each error prints the value that it is about, so large input gets only its first error. */
const MAX_ERRORS = 20;
const LARGE_INPUT = 1000;
const largeInputs = new WeakSet<object>();

/** Checks how deep the client's input is, before any code walks it by recursion. */
export function checkInput({ variables, extensions }: RequestParams, limits: Limits): void {
  const weight = weigh(variables, limits.maxInputDepth + 1);
  if (weight > LARGE_INPUT) largeInputs.add(variables!);
  if (weight + weigh(extensions, limits.maxInputDepth + 1) < Infinity) return;
  throw limitError(limits, 'maxInputDepth', 'The input is nested deeper than');
}

/** Coerces the variables anew each time, since a resolver may change the objects among them. */
export function variablesOf(source: VariablesSource, limits: Limits): Variables {
  const { params, prepared, allowsIntrospection, pluginVariables } = source;
  const inputs = pluginVariables ?? params.variables ?? {};
  const large = largeInputs.has(inputs);
  if (large) checkLargeVariables(prepared, inputs, limits);
  const coerced =
    (large ? undefined : prepared.quickVariables.coerce(inputs)) ??
    coerceVariables(prepared.schema, prepared.operation, inputs, large ? 1 : MAX_ERRORS);
  if (!Array.isArray(coerced)) return coerced;
  const errors = RequestErrors.of('BAD_USER_INPUT', coerced);
  throw allowsIntrospection ? errors : errors.withoutSuggestions();
}
