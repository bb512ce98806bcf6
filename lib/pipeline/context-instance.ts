type Fields = Record<PropertyKey, unknown>;

/** The one context that has had each instance, or null once a second has. */
const loans = new WeakMap<object, Loan | null>();

/**
 * An instance's own fields, as one context sees them. While no other context has had the instance they are the
 * instance's, so its methods and the resolvers agree. After that each context has copies.
 */
class Loan {
  readonly #copies: Fields = {};
  /** What the fields held before this context wrote to them; undefined once the instance is not its alone. */
  #originals: Map<PropertyKey, unknown> | undefined;

  constructor(private readonly instance: Fields) {
    const earlier = loans.get(instance);
    if (earlier) earlier.#recall();
    if (earlier === undefined) this.#originals = new Map();
    loans.set(instance, earlier === undefined ? this : null);
  }

  field(key: PropertyKey): PropertyDescriptor {
    this.#copies[key] = this.instance[key];
    return {
      get: () => (this.#originals ? this.instance : this.#copies)[key],
      set: (value: unknown) => {
        this.#copies[key] = value;
        if (!this.#originals) return;
        if (!this.#originals.has(key)) this.#originals.set(key, this.instance[key]);
        if (!Reflect.set(this.instance, key, value)) this.#recall();
      },
      enumerable: true,
      configurable: true,
    };
  }

  #recall(): void {
    for (const [key, original] of this.#originals ?? []) {
      if (Object.is(this.instance[key], this.#copies[key])) Reflect.set(this.instance, key, original);
    }
    this.#originals = undefined;
  }
}

export function isInstance(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  // Not a comparison with Object.prototype, since a test runner's sandbox has its own.
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

/**
 * Gives `base` the members of an instance of a class. The user is never put on the instance, which may serve all
 * operations. Methods and accessors run on the instance, for its private fields; `onUse` hears of each call.
 * An accessor of the class takes the place of a built-in key that is `replaceable`.
 */
export function adoptInstance(
  base: object,
  instance: object,
  replaceable: readonly string[],
  onUse: () => void,
): void {
  const fields = instance as Fields;
  const loan = new Loan(fields);
  for (const key of Reflect.ownKeys(instance)) {
    if (!Object.prototype.propertyIsEnumerable.call(instance, key)) continue;
    if (Object.hasOwn(base, key)) (base as Fields)[key] = fields[key];
    else Object.defineProperty(base, key, loan.field(key));
  }
  for (const key of replaceable) {
    if (key in instance && !Object.hasOwn(instance, key)) delete (base as Fields)[key];
  }
  const handler: ProxyHandler<Fields> = {
    get(_, key) {
      const value = fields[key];
      if (typeof value !== 'function' || key === 'constructor' || key in Object.prototype) return value;
      return (...args: unknown[]): unknown => (onUse(), Reflect.apply(value, instance, args));
    },
    set(_, key, value, receiver: object) {
      if (!hasSetter(instance, key)) return Reflect.set({}, key, value, receiver);
      onUse();
      return Reflect.set(instance, key, value);
    },
    has: (_, key) => key in instance,
  };
  // The proxy's target only lends its class, so a frozen instance binds it to nothing.
  Object.setPrototypeOf(base, new Proxy(Object.create(Object.getPrototypeOf(instance)) as Fields, handler));
}

function hasSetter(object: object | null, key: PropertyKey): boolean {
  if (object === null) return false;
  const descriptor = Object.getOwnPropertyDescriptor(object, key);
  return descriptor ? descriptor.set !== undefined : hasSetter(Object.getPrototypeOf(object), key);
}
