import type { GraphQLResolveInfo } from 'graphql';
import type { Resolver } from '../execution/plan.js';
import { isThenable } from '../support/maybe-promise.js';
import { CachePolicy } from './cache.js';

type Context = Record<symbol, WillResolveField | undefined>;
type DidResolveField = (error: unknown, result?: unknown) => void;

export type WillResolveField = (field: {
  source: unknown;
  args: object;
  contextValue: unknown;
  info: GraphQLResolveInfo;
}) => DidResolveField | void;

/** Calls a request's `willResolveField` hooks around each resolver. */
export class FieldHooks {
  /** The hooks ride on the context, so that a copy of it and the contexts of a subscription's events have them too. */
  readonly #key = Symbol('willResolveField');

  /** `onLateError` gets what a hook throws after its field's value has been handed on. */
  constructor(private readonly onLateError: (error: unknown) => void) {}

  attach(context: object, hooks: readonly WillResolveField[]): void {
    const willResolveField: WillResolveField = (field) => {
      const endHooks = hooks.map((hook) => hook(field)).reverse();
      return (...outcome) => {
        for (const endHook of endHooks) if (typeof endHook === 'function') endHook(...outcome);
      };
    };
    (context as Context)[this.#key] = willResolveField;
  }

  wrap(resolve: Resolver): Resolver {
    return (source, args, contextValue, info) => {
      const willResolve = (contextValue as Context)[this.#key] ?? ignoreCacheHints;
      const didResolve = willResolve({ source, args, contextValue, info });
      if (!didResolve) return resolve(source, args, contextValue, info);
      let result: unknown;
      try {
        result = resolve(source, args, contextValue, info);
      } catch (error) {
        didResolve(error);
        throw error;
      }
      return this.#reportWhenSettled(result, didResolve);
    };
  }

  /** Returns a stand-in for each thenable, since a query builder's `then` runs its query on every call. */
  #reportWhenSettled(result: unknown, didResolve: DidResolveField): unknown {
    if (isThenable(result)) {
      return Promise.resolve(result).then(
        (value) => this.#reportWhenSettled(value, didResolve),
        (error: unknown) => {
          didResolve(error);
          throw error;
        },
      );
    }
    if (Array.isArray(result) && result.some(isThenable)) {
      const items = result.map((item) => Promise.resolve(item));
      Promise.all(items)
        .then((values) => didResolve(null, values), didResolve)
        .catch(this.onLateError);
      return items;
    }
    didResolve(null, result);
    return result;
  }
}

/** A subscription's events are never cached, but they share resolvers with queries, and those may set hints. */
function ignoreCacheHints({ info }: Parameters<WillResolveField>[0]): void {
  const cacheHint = new CachePolicy();
  const cacheControl = {
    cacheHint,
    setCacheHint: cacheHint.replace.bind(cacheHint),
    cacheHintFromType: () => ({}),
  };
  Object.assign(info, { cacheControl });
}
