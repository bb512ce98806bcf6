/** A reason to execute a subscription: an event, a snapshot, or a change of the state that a live field shows. */
export class Trigger {
  /** What subscribers have worked out for this trigger and share, such as a group's result. */
  #cache: Map<object, unknown> | undefined;

  constructor(
    readonly kind: 'event' | 'snapshot' | 'change',
    /** The parent of the root field. */
    public event: unknown = undefined,
    readonly topic: string | undefined = undefined,
  ) {}

  /** Whether other subscribers get this same trigger, so that a group can share its result. */
  get isShared(): boolean {
    return false;
  }

  /** Whether so much waits behind this trigger that its delivery must not give way to other clients. */
  get isUrgent(): boolean {
    return false;
  }

  cached(key: object): unknown {
    return this.#cache?.get(key);
  }

  cache(key: object, value: unknown, bytes = 0): void {
    this.#cache ??= new Map();
    this.#cache.set(key, value);
    if (bytes > 0) this.charge(bytes);
  }

  clearCache(): void {
    this.#cache = undefined;
  }

  /** Counts cached bytes against the bound of whatever keeps this trigger. */
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- only a shared trigger caches results
  protected charge(_bytes: number): void {}

  protected shareCacheWith(copy: Trigger): void {
    this.#cache ??= new Map();
    copy.#cache = this.#cache;
  }
}
