import {
  defaultTypeResolver,
  type GraphQLAbstractType,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  type ResponsePath,
} from 'graphql';
import { toJsonValue, writeJson } from '../../protocol/json-value.js';
import { isThenable } from '../support/maybe-promise.js';
import { coerceArguments } from './arguments.js';
import { isAsyncIterable, writeAsyncList } from './async-list.js';
import { compile } from './compiler.js';
import { markHandled } from './dropped.js';
import { type Execution, resolveInfo } from './execution.js';
import { FieldError, locate, type Path } from './field-error.js';
import { IS_V17, WAITS_FOR_SIBLINGS } from './graphql-version.js';
import { deferFields, initialItems } from './incremental/directives.js';
import { type Hole, VALUE_END } from './holes.js';
import { coerceLeaf } from './leaves.js';
import type { FieldPlan, Selection, Shape } from './plan.js';
import { checkRuntimeType, coordinateOf, wrongTypeError } from './runtime-type.js';

// The specification's execution algorithm, writing bytes where graphql-js builds objects. Cold plans run here
// whole. Compiled code handles the usual values itself and hands the rest to `completePosition`, so promises,
// errors and nulls have one implementation. (graphql 16's own `execute` cannot serve cold plans: when one item
// of `[T!]` fails at once and an earlier one later, it leaves a rejection unhandled, which ends the process.)

/** Compiling holds the event loop, so a run stops after so many fields and leaves the rest to the next. */
const COMPILED_PER_RUN = 50;
const FALLBACK = { complete: completePosition, failObject, failPosition };

export function executeSelection(x: Execution, selection: Selection, source: unknown, path: Path): void {
  if (selection.compiled === undefined && x.plan.hot && x.compiledFields < COMPILED_PER_RUN) {
    selection.compiled = compile(selection, FALLBACK);
    if (selection.compiled) x.compiledFields += selection.fields.length;
  }
  if (selection.deferred) deferFields(x, selection.deferred, source, path);
  const first = x.open.length;
  try {
    if (selection.compiled) return selection.compiled.fields(x, source, path);
    x.recorder?.record(selection.type.name, source, path);
    for (const field of selection.fields) executeField(x, field, source, path);
    x.writer.ascii(selection.fields.length > 0 ? '}' : '{}');
  } catch (error) {
    if (!failsLater(x, error, path, first)) throw error;
  }
}

/** Whether an object's failure has been put off until its pending fields settle. */
function failsLater(x: Execution, error: unknown, path: Path, first: number): boolean {
  if (!WAITS_FOR_SIBLINGS || x.open.length === first) return false;
  x.failLater(first, path, locate(error, undefined, path));
  return true;
}

/** A mutation's root fields: each begins when all of the one before has settled. */
export function executeSerially(x: Execution, fields: readonly FieldPlan[], start: number): void {
  for (let i = start; i < fields.length; i++) {
    const from = x.writer.length;
    executeField(x, fields[i], x.rootValue, undefined);
    if (x.open.length === 0 || i === fields.length - 1) continue;
    const part = x.enclose(0, from, undefined, false);
    const settled = new Promise<void>((resolve) => (part.onSettled = resolve));
    return x.append(settled, () => executeSerially(x, fields, i + 1));
  }
  x.writer.ascii(fields.length > 0 ? '}' : '{}');
}

/** Writes one member's value for each hole. A null that climbs out of a hole makes all of the data null. */
export function executeHoles(x: Execution, holes: readonly Hole[]): void {
  for (const { field, parent, parentPath } of holes) {
    resolveField(x, field, parent, parentPath);
    x.writer.byte(VALUE_END);
    if (x.writer.length > x.nextCheck) x.checkSize();
  }
}

function executeField(x: Execution, field: FieldPlan, source: unknown, parent: Path): void {
  x.writer.ascii(field.label);
  if (field.isPerViewer && x.holeWriter) x.holeWriter.write(x, field, source, parent);
  else resolveField(x, field, source, parent);
}

function resolveField(x: Execution, field: FieldPlan, source: unknown, parent: Path): void {
  const path = { prev: parent, key: field.key, typename: field.parentType.name };
  let value: unknown;
  x.resolving = field;
  try {
    const args = coerceArguments(x, field);
    const { resolve, resolveWithoutInfo, definition } = field;
    if (resolveWithoutInfo) value = resolveWithoutInfo(source, args, x.context);
    else if (resolve) value = resolve(source, args, x.context, resolveInfo(x, field, path));
    else if (typeof source === 'object' || typeof source === 'function') {
      value = (source as Record<string, unknown> | null)?.[definition.name];
      if (typeof value === 'function')
        value = Reflect.apply(value, source, [args, x.context, resolveInfo(x, field, path)]);
    }
  } catch (error) {
    value = new FieldError(error, field.nodes, path);
  }
  x.resolving = undefined;
  completePosition(x, field.shape, value, path);
}

/** Writes a field's value or a list's item. A failure becomes null here, or is thrown on to the parent. */
export function completePosition(x: Execution, shape: Shape, value: unknown, path: ResponsePath): void {
  const from = x.writer.length;
  const first = x.open.length;
  try {
    if (isThenable(value)) return completeLater(x, shape, value, path);
    completeValue(x, shape, value, path);
    if (shape.catches && x.open.length !== first) x.enclose(first, from, path, true);
  } catch (thrown) {
    failPosition(x, shape, thrown, path, from, first);
  }
}

function failPosition(
  x: Execution,
  shape: Shape,
  thrown: unknown,
  path: ResponsePath,
  from: number,
  first: number,
): void {
  const error = locate(thrown, shape.field.nodes, path);
  if (shape.catches && !x.refusal) return x.nullify(first, from, error, path);
  x.discard(first);
  throw error;
}

function failObject(
  x: Execution,
  shape: Shape,
  thrown: unknown,
  path: ResponsePath,
  from: number,
  first: number,
): void {
  if (!failsLater(x, thrown, path, first)) failPosition(x, shape, thrown, path, from, first);
  else if (shape.catches) x.enclose(first, from, path, true);
}

function completeLater(x: Execution, shape: Shape, promise: PromiseLike<unknown>, path: ResponsePath): void {
  x.awaited?.add(shape.field);
  x.defer(promise, shape, path, shape.catches, (value) => completeValue(x, shape, value, path));
}

function completeValue(x: Execution, shape: Shape, value: unknown, path: ResponsePath): void {
  if (value == null) {
    if (shape.nonNull)
      throw new TypeError(`Cannot return null for non-nullable field ${coordinateOf(shape)}.`);
    return x.writer.ascii('null');
  }
  if (value instanceof Error || value instanceof FieldError) throw value;
  switch (shape.kind) {
    case 'object':
      return completeObject(x, shape, shape.type as GraphQLObjectType, value, path);
    case 'list':
      return completeList(x, shape, value, path);
    case 'leaf':
      return completeLeaf(x, shape, value, path);
    case 'abstract':
      return completeAbstract(x, shape, value, path);
    case 'stream':
      return completeList(x, shape, initialItems(x, shape, value, path), path);
  }
}

function completeLeaf(x: Execution, shape: Shape, value: unknown, path: ResponsePath): void {
  if (shape.tryWrite?.(x, value)) return;
  const coerced = coerceLeaf(shape.type as GraphQLLeafType, value);
  if (typeof coerced === 'object') writeCoerced(x, shape, coerced, path);
  else writeJson(x.writer, toJsonValue(coerced, path.key));
  if (x.writer.length > x.nextCheck) x.checkSize();
}

function writeCoerced(x: Execution, shape: Shape, coerced: unknown, path: ResponsePath): void {
  proceed(x, shape, coerced, path, (leaf) => writeJson(x.writer, toJsonValue(leaf, path.key)));
}

function completeList(x: Execution, shape: Shape, value: object, path: ResponsePath): void {
  if (Array.isArray(value)) completeArray(x, shape.item!, value, path);
  else if ((IS_V17 || x.plan.source.incremental) && isAsyncIterable(value))
    writeAsyncList(x, shape, value, path, completeItem);
  else completeIterable(x, shape, value, path);
}

function completeIterable(x: Execution, shape: Shape, value: object, path: ResponsePath): void {
  if (typeof value !== 'object' || typeof (value as Iterable<unknown>)[Symbol.iterator] !== 'function') {
    throw new TypeError(`Expected Iterable, but did not find one for field "${coordinateOf(shape)}".`);
  }
  let index = 0;
  x.writer.byte(0x5b);
  try {
    for (const item of value as Iterable<unknown>) completeItem(x, shape.item!, item, path, index++);
  } catch (error) {
    if (value instanceof Set) markHandled([...value]);
    throw error;
  }
  x.writer.byte(0x5d);
}

function completeArray(x: Execution, shape: Shape, items: readonly unknown[], path: ResponsePath): void {
  x.writer.byte(0x5b);
  try {
    for (let index = 0; index < items.length; index++) completeItem(x, shape, items[index], path, index);
  } catch (error) {
    markHandled(items);
    throw error;
  }
  x.writer.byte(0x5d);
}

function completeItem(x: Execution, shape: Shape, item: unknown, list: ResponsePath, index: number): void {
  if (index > 0) x.writer.byte(0x2c);
  if (!shape.tryWrite?.(x, item))
    (shape.compiled ?? completePosition)(x, shape, item, { prev: list, key: index, typename: undefined });
  if (x.writer.length > x.nextCheck) x.checkSize();
}

function completeAbstract(x: Execution, shape: Shape, value: unknown, path: ResponsePath): void {
  const type = shape.type as GraphQLAbstractType;
  const named = (type.resolveType ?? defaultTypeResolver)(value, x.context, fieldInfo(x, shape, path), type);
  proceed(x, shape, named, path, (name) => {
    completeObject(x, shape, checkRuntimeType(x.plan.source.schema, shape, name, value), value, path);
  });
}

function completeObject(
  x: Execution,
  shape: Shape,
  type: GraphQLObjectType,
  value: unknown,
  path: ResponsePath,
): void {
  const selection = shape.field.selectionOn(type, x.variables);
  if (type.isTypeOf) return checkThenExecute(x, shape, selection, value, path);
  executeSelection(x, selection, value, path);
  if (shape.kind !== 'object' || selection.deferred || !selection.compiled) return;
  shape.compiled = selection.compiled.position;
  const outer = shape.field.shape;
  if (outer.kind === 'list' && outer.item === shape) outer.compiled = selection.compiled.list;
}

function checkThenExecute(
  x: Execution,
  shape: Shape,
  selection: Selection,
  value: unknown,
  path: ResponsePath,
): void {
  const { type } = selection;
  proceed(x, shape, type.isTypeOf!(value, x.context, fieldInfo(x, shape, path)), path, (matches) => {
    if (!matches) throw wrongTypeError(type, value);
    executeSelection(x, selection, value, path);
  });
}

/** Goes on with a value that a step in the middle of a position returned, now or when it comes. */
function proceed(
  x: Execution,
  shape: Shape,
  step: unknown,
  path: ResponsePath,
  next: (value: unknown) => void,
): void {
  if (isThenable(step)) x.defer(step, shape, path, false, next);
  else next(step);
}

/** The items of a list get the `info` of their field. */
function fieldInfo(x: Execution, shape: Shape, position: ResponsePath): GraphQLResolveInfo {
  let path = position;
  while (typeof path.key === 'number') path = path.prev!;
  return resolveInfo(x, shape.field, path);
}
