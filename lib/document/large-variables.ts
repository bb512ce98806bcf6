import {
  getNullableType,
  GraphQLError,
  type GraphQLInputField,
  type GraphQLInputObjectType,
  type GraphQLType,
  isEnumType,
  isInputObjectType,
  isListType,
  isRequiredInputField,
  typeFromAST,
  type VariableDefinitionNode,
} from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { Limits } from '../api/limits.js';
import { isBuiltInScalar } from '../execution/built-in-scalars.js';
import { limitError, MAX_NAME_LENGTH } from './limits.js';
import { RequestErrors } from './request-errors.js';
import type { OperationInDocument } from './survey.js';

/** Coercing an object goes through every field of its type, given or not. This many are allowed per value. */
const FIELDS_PER_VALUE = 6;

/**
 * Refuses what graphql-js would be slow to coerce, or slow to refuse: it prints a wrong value whole, and searches
 * for names like it using 32 bytes a character. All other faults are left to graphql-js.
 */
export function checkLargeVariables(
  { schema, operation }: OperationInDocument,
  inputs: Readonly<Record<string, unknown>>,
  limits: Limits,
): void {
  const outlines = new Map<GraphQLInputObjectType, { width: number; required: GraphQLInputField[] }>();
  let allowance = limits.maxInputValues * FIELDS_PER_VALUE;
  let definition: VariableDefinitionNode;

  function check(value: unknown, wrapped: GraphQLType | undefined): void {
    if (typeof value === 'string' ? value.length <= MAX_NAME_LENGTH : typeof value !== 'object' || !value)
      return;
    const type = getNullableType(wrapped);
    if (isListType(type)) {
      for (const item of Array.isArray(value) ? value : [value]) check(item, type.ofType);
    } else if (isInputObjectType(type) && isRecord(value)) checkObject(value, type);
    else if (isEnumType(type) || (typeof value === 'object' && isBuiltInScalar(type)))
      refuse(`a value that is no "${type.name}"`);
  }

  function checkObject(value: Record<string, unknown>, type: GraphQLInputObjectType): void {
    const fields = type.getFields();
    if (!outlines.has(type)) {
      const all = Object.values(fields);
      outlines.set(type, { width: all.length, required: all.filter(isRequiredInputField) });
    }
    const { width, required } = outlines.get(type)!;
    allowance -= width;
    if (allowance < 0) throw limitError(limits, 'maxInputValues', 'The input has more objects than');
    const missing = required.find(({ name }) => value[name] === undefined);
    if (missing) refuse(`a "${type.name}" without its required field "${missing.name}"`);
    for (const key in value) {
      if (!fields[key]) refuse(`the field "${key.slice(0, 100)}", which "${type.name}" does not have`);
      check(value[key], fields[key].type);
    }
  }

  function refuse(what: string): never {
    const message = `Variable "$${definition.variable.name.value}" got ${what}.`;
    throw RequestErrors.of('BAD_USER_INPUT', [new GraphQLError(message, { nodes: definition })]);
  }

  for (definition of operation.variableDefinitions ?? []) {
    const name = definition.variable.name.value;
    if (Object.hasOwn(inputs, name)) check(inputs[name], typeFromAST(schema, definition.type));
  }
}
