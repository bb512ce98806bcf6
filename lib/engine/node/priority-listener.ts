import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';

/** Node.js matches a wrapper by its `listener` in `off`, and shows that in `listeners`, as it does for `once`. */
type Listener = ((req: IncomingMessage, ...rest: unknown[]) => void) & { listener?: Listener };

/**
 * Gives one `upgrade` listener the first look at each request, and hides the requests that it claims from the
 * server's other listeners, present and future. Two that answer one upgrade would end the process.
 *
 * The listeners are wrapped, and not the server's `emit`, since Fastify passes on the upgrades of its second
 * address through an `emit` that it has bound earlier.
 */
export class PriorityListener {
  readonly #claimed = new WeakSet<IncomingMessage>();
  readonly #wrappers = new WeakSet<Listener>();
  #isActive = true;
  #isArranging = false;

  /** `claim` returns whether it has taken the request. */
  constructor(
    private readonly server: EventEmitter,
    private readonly claim: (req: IncomingMessage, socket: unknown, head: Buffer) => boolean,
  ) {
    this.#wrappers.add(this.#onUpgrade);
    this.#arrange();
    server.on('newListener', this.#onNewListener);
  }

  /** Leaves the server with its other listeners, as they were added. */
  remove(): void {
    this.#isActive = false;
    this.server.off('newListener', this.#onNewListener);
    this.#setListeners(this.#others().map((other) => (this.#wrappers.has(other) && other.listener) || other));
  }

  #arrange(): void {
    if (!this.#isActive) return;
    const others = this.#others().map((other) => (this.#isWrapped(other) ? other : this.#wrap(other)));
    this.#setListeners([this.#onUpgrade, ...others]);
  }

  #others(): Listener[] {
    return (this.server.rawListeners('upgrade') as Listener[]).filter((other) => other !== this.#onUpgrade);
  }

  #setListeners(listeners: Listener[]): void {
    this.#isArranging = true;
    this.server.removeAllListeners('upgrade');
    for (const listener of listeners) this.server.on('upgrade', listener);
    this.#isArranging = false;
  }

  #isWrapped(listener: Listener | undefined): boolean {
    return listener !== undefined && (this.#wrappers.has(listener) || this.#isWrapped(listener.listener));
  }

  #wrap(listener: Listener): Listener {
    const wrapper: Listener = (req, ...rest) => {
      if (!this.#claimed.has(req)) listener.call(this.server, req, ...rest);
    };
    wrapper.listener = listener;
    this.#wrappers.add(wrapper);
    return wrapper;
  }

  readonly #onUpgrade: Listener = (req, socket, head) => {
    if (this.claim(req, socket, head as Buffer)) this.#claimed.add(req);
  };

  /** The event comes before its listener has been added. */
  readonly #onNewListener = (event: string | symbol): void => {
    if (event !== 'upgrade' || this.#isArranging) return;
    process.nextTick(() => {
      // Without this check, two copies of this package on one server would rearrange its listeners for ever.
      if (!this.#others().every((other) => this.#isWrapped(other))) this.#arrange();
    });
  };
}
