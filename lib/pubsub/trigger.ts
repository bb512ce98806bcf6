/** Hears of the memory that is kept with an occasion. */
export interface Ledger {
  add(bytes: number): void;
}

/** One reason to execute a subscription: an event, a snapshot or a change of state. */
export class Occasion {
  /** What subscribers have worked out for it and share, each under a key of their own. */
  #memo: Map<object, unknown> | undefined;

  /** Without a ledger it is one subscriber's alone, and nothing is shared. */
  constructor(
    public event: unknown,
    readonly topic?: string,
    readonly ledger?: Ledger,
    /** Subscribers who join later may use its result too. */
    readonly lasts = false,
  ) {}

  recall(key: object): unknown {
    return this.#memo?.get(key);
  }

  remember(key: object, value: unknown, bytes = 0): void {
    (this.#memo ??= new Map()).set(key, value);
    if (bytes > 0) this.ledger?.add(bytes);
  }

  forget(): void {
    this.#memo = undefined;
  }

  /** The same occasion, to keep for long: a slot would keep all of the log that follows it. */
  unlinked(): Occasion {
    const copy = new Occasion(this.event, this.topic, this.ledger);
    copy.#memo = this.#memo ??= new Map();
    return copy;
  }
}
