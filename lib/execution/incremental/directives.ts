import { GraphQLError, type ResponsePath } from 'graphql';
import { isAsyncIterable } from '../async-list.js';
import type { Execution } from '../execution.js';
import type { Path } from '../field-error.js';
import type { Deferred, Shape } from '../plan.js';
import { activeArguments } from './split-fields.js';
import type { Stream } from './work.js';

// What the interpreter does when it meets `@defer` or `@stream`. A promise among the deferred values may
// reject long before anything awaits it, which would end the process, so each is marked as handled here.

export function deferFields(x: Execution, deferred: Deferred, source: unknown, path: Path): void {
  for (const { selection } of deferred.groups) {
    for (const field of selection.fields)
      x.setAside(field, Object.getOwnPropertyDescriptor(source ?? {}, field.definition.name)?.value);
  }
  x.work!.defer(deferred, source, path);
}

/** Leaves the rest of a list for later payloads, and returns the items that are to be written now. */
export function initialItems(x: Execution, { field }: Shape, list: object, path: ResponsePath): object {
  const { plan, variables } = x;
  x.setAside(field, list);
  const args = activeArguments(
    { schema: plan.source.schema, variables, deferral: plan.deferral! },
    field.nodes[0],
  );
  if (!args) return list;
  const count = args.initialCount ?? 0;
  if (count < 0) throw new GraphQLError('Directive "@stream" needs an "initialCount" of 0 or more.');
  const isAsync = isAsyncIterable(list);
  if (!isAsync && (!isIterable(list) || (Array.isArray(list) && list.length <= count))) return list;

  const iterator = isAsync ? list[Symbol.asyncIterator]() : (list as Iterable<unknown>)[Symbol.iterator]();
  const stream = x.work!.stream(path, args.label ?? undefined, {
    iterator,
    isAsync,
    item: field.streamedItem(),
  });
  if (count === 0) return [];
  return isAsync ? takeLater(stream, count) : take(stream, count);
}

function isIterable(value: unknown): boolean {
  return typeof value === 'object' && typeof (value as Iterable<unknown>)[Symbol.iterator] === 'function';
}

function take(stream: Stream, count: number): Iterable<unknown> {
  const iterator = stream.source.iterator as Iterator<unknown>;
  const next = (): IteratorResult<unknown> => (stream.index < count ? counted(stream, iterator.next()) : END);
  return { [Symbol.iterator]: () => ({ next }) };
}

function takeLater(stream: Stream, count: number): AsyncIterable<unknown> {
  const { iterator } = stream.source;
  const next = async (): Promise<IteratorResult<unknown>> =>
    stream.index < count ? counted(stream, await iterator.next()) : END;
  return { [Symbol.asyncIterator]: () => ({ next }) };
}

const END = { done: true, value: undefined } as const;

function counted(stream: Stream, step: IteratorResult<unknown>): IteratorResult<unknown> {
  if (step.done) stream.exhausted = true;
  else stream.index++;
  return step;
}
