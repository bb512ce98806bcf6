import { setImmediate as nextTurn } from 'node:timers/promises';
import type { GraphQLFieldResolver, GraphQLSchema } from 'graphql';
import type { Scope } from '../pipeline/scope.js';
import { PubSubSource } from '../pubsub/source.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import { operationOf, scopeOf } from './requests.js';

export type Resolver = GraphQLFieldResolver<unknown, object>;
type Test = (event: unknown) => MaybePromise<boolean>;

/** An iterator that never waits, and whose events are all rejected, would hold the event loop for good. */
const SKIPS_PER_TURN = 256;

/** The events of `source` that pass. A `Source` stays a `Source`, and so keeps its cursors and its groups. */
export function filtered(source: unknown, passes: Test): unknown {
  if (source instanceof PubSubSource) {
    const { filter = () => true } = source.options;
    return source.withFilter((...args) => andThen(filter(...args), (yes) => yes === true && passes(args[0])));
  }
  const iterator = (source as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator]?.();
  // The server says what is wrong with anything else.
  return iterator ? filteredIterator(iterator, passes) : source;
}

/** This is no generator, since a generator cannot be returned while it waits. */
function filteredIterator(iterator: AsyncIterator<unknown>, passes: Test): AsyncIterableIterator<unknown> {
  const done = { done: true, value: undefined } as const;
  let returned = false;
  return {
    async next() {
      for (let skips = 1; !returned; skips++) {
        const step = await iterator.next();
        if (step.done || (await passes(step.value))) return step;
        if (skips % SKIPS_PER_TURN === 0) await nextTurn();
      }
      return done;
    },
    async return() {
      returned = true;
      await iterator.return?.();
      return done;
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

/**
 * Nest runs a subscription's `resolve` only with the very context that passed its guards, while each event here has a
 * new one. So that context is kept. Changes the schema's fields in place, as Nest does.
 */
export function keepSubscribeContexts(schema: GraphQLSchema): void {
  for (const field of Object.values(schema.getSubscriptionType()?.getFields() ?? {})) {
    const { subscribe, resolve } = field;
    if (!subscribe || !resolve) continue;
    const kept = new WeakMap<object, KeptContext>();
    field.subscribe = (root, args, context: object, info) => {
      if (!isOurs(context)) return subscribe(root, args, context, info);
      const scope = scopeOf(context);
      const keeping = new KeptContext(context);
      return andThen(subscribe(root, args, keeping.view, info), (source) => {
        if (scope.subject.isCurrent) kept.set(operationOf(scope), keeping);
        return source;
      });
    };
    field.resolve = (event, args, context: object, info) => {
      if (!isOurs(context)) return resolve(event, args, context, info);
      const scope = scopeOf(context);
      return resolve(event, args, kept.get(operationOf(scope))?.viewFor(scope) ?? context, info);
    };
  }
}

/** An app may run the schema of `GraphQLSchemaHost` with graphql-js, and a context of its own. */
function isOurs(context: object | undefined): boolean {
  return context != null && scopeOf(context) !== undefined;
}

/** The kept context belongs to one viewer, so any read of it stops the event's execution from being shared. */
class KeptContext implements ProxyHandler<object> {
  readonly view: object;
  #event: Scope | undefined;

  constructor(context: object) {
    this.view = new Proxy(context, this);
  }

  viewFor(event: Scope): object {
    this.#event = event;
    return this.view;
  }

  get(context: object, key: PropertyKey): unknown {
    return Reflect.get(this.#recordRead(context), key);
  }

  has(context: object, key: PropertyKey): boolean {
    return Reflect.has(this.#recordRead(context), key);
  }

  ownKeys(context: object): (string | symbol)[] {
    return Reflect.ownKeys(this.#recordRead(context));
  }

  getOwnPropertyDescriptor(context: object, key: PropertyKey): PropertyDescriptor | undefined {
    return Reflect.getOwnPropertyDescriptor(this.#recordRead(context), key);
  }

  #recordRead(context: object): object {
    this.#event?.noteRead('the context, in "resolve"');
    return context;
  }
}
