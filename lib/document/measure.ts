const MAX = Number.MAX_SAFE_INTEGER;

export interface Amount {
  /** Points of complexity. */
  cost: number;
  /** The weight of the arguments and aliases of all calls. */
  load: number;
}

export interface Measure extends Amount {
  /** For the lists that a `@listSize` above may give a size: by field name, what one more item adds. */
  items?: Map<string, Amount>;
}

export function zero(): Measure {
  return { cost: 0, load: 0 };
}

/** Adds to `sum`, and returns it. */
export function add(sum: Amount, part: Amount | undefined, times = 1): Amount {
  if (part === undefined) return sum;
  sum.cost = Math.min(sum.cost + part.cost * times, MAX);
  sum.load = Math.min(sum.load + part.load * times, MAX);
  return sum;
}

/** Raises `most` to the given amount, wherever that is greater. */
export function raise(most: Amount, { cost, load }: Amount, times = 1): void {
  most.cost = Math.max(most.cost, cost * times);
  most.load = Math.max(most.load, load * times);
}

/** Applies `add` or `raise` to a measure and to each of its sized lists. */
export function merge(target: Measure, part: Measure, combine: (target: Amount, part: Amount) => void): void {
  combine(target, part);
  if (part.items === undefined) return;
  target.items ??= new Map();
  for (const [name, item] of part.items) {
    const own = target.items.get(name) ?? zero();
    combine(own, item);
    target.items.set(name, own);
  }
}
