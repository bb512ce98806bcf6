import { isObjectType } from 'graphql';
import { ignore } from '../support/maybe-promise.js';
import type { Variables } from './graphql-version.js';
import type { Shape } from './plan.js';

// A promise that nobody will await ends the process if it rejects, as it may well do once the signal has aborted.

export function markHandled(values: readonly unknown[]): void {
  for (const value of values) if (value instanceof Promise) value.catch(ignore);
}

/**
 * Marks the promises inside a value that will not be written, wherever executing it would have met them. It
 * starts no work: it calls no resolver, getter, generator or foreign `then`.
 */
export function dropValue(shape: Shape, value: unknown, variables: Variables): void {
  if (typeof value !== 'object' || value === null) return;
  try {
    if (value instanceof Promise) value.then((late) => dropValue(shape, late, variables), ignore);
    else if (shape.item) {
      if (!Array.isArray(value) && !(value instanceof Set)) return;
      for (const item of value) dropValue(shape.item, item, variables);
    } else if (shape.kind !== 'leaf') dropFields(shape, value, variables);
  } catch {
    // A value that cannot be read holds nothing that execution could have reached.
  }
}

function dropFields(shape: Shape, value: object, variables: Variables): void {
  const { type } = shape;
  if (!isObjectType(type)) {
    // Its type is unknown without `resolveType`, so only its own properties are looked at.
    return markHandled(Object.keys(value).flatMap((key) => dataProperty(value, key)));
  }
  for (const field of shape.field.selectionOn(type, variables).fields) {
    dropValue(field.shape, dataProperty(value, field.definition.name), variables);
  }
}

function dataProperty(object: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}
