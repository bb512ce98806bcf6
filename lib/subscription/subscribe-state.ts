import type { Field } from '../schema/fields.js';

type Fields = Record<PropertyKey, unknown>;

/** Pothos keeps a request's state in a WeakMap, under the context or under the object that the context has here. */
const POTHOS_CACHE_KEY = Symbol.for('Pothos.contextCache');

/** What a `subscribe` resolver has put on its context. Each event's context gets the same keys, for `resolve`. */
export class SubscribeState {
  #watched:
    { readonly context: Fields; readonly keys: PropertyKey[]; readonly values: unknown[] } | undefined;
  #fields: Fields | undefined;

  /** To be made just before `subscribe` is called. */
  constructor(context: object, field: Field) {
    const fields = context as Fields;
    const keys = keysOf(fields);
    this.#watched = { context: fields, keys, values: keys.map((key) => fields[key]) };
    if (isSmartSubscription(field))
      this.#fields = { [POTHOS_CACHE_KEY]: fields[POTHOS_CACHE_KEY] ?? context };
  }

  /** Undefined if there are none. A generator may add more whenever it is pulled. */
  get fields(): Fields | undefined {
    if (this.#watched === undefined) return this.#fields;
    const { context, keys, values } = this.#watched;
    let fields = this.#fields;
    for (const key of keysOf(context)) {
      const index = keys.indexOf(key);
      const isUnchanged = index >= 0 && Object.is(values[index], context[key]);
      if (!isUnchanged) fields = { ...fields, [key]: context[key] };
    }
    return fields;
  }

  /** No more code of the `subscribe` resolver will run, so its context need not be kept. Undefined if it left nothing. */
  settle(): this | undefined {
    this.#fields = this.fields;
    this.#watched = undefined;
    return this.#fields && this;
  }
}

/** `signal` is left out, since reading it makes an `AbortController`. */
export function keysOf(context: object): PropertyKey[] {
  const keys: PropertyKey[] = Object.keys(context).filter((key) => key !== 'signal');
  keys.push(...Object.getOwnPropertySymbols(context));
  return keys;
}

function isSmartSubscription({ extensions }: Field): boolean {
  return (
    (extensions.pothosOptions as { smartSubscription?: boolean } | undefined)?.smartSubscription === true
  );
}
