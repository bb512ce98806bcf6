import type { DriverContext } from '../broker/remote/driver.js';
import type { StoreClock } from '../broker/remote/store-clock.js';
import { ignore } from '../support/maybe-promise.js';
import type { Session } from './session.js';

/** How far this node has read, and in which life of the database. */
interface Checkpoint {
  readonly generation: string;
  readonly run: string;
  readonly position: number;
}

/** What the SQL function `poll` gives. Payloads are in base 64. */
interface Page extends Checkpoint {
  readonly format: number;
  readonly lastPosition: number;
  readonly hasPending: boolean;
  readonly messages: string[];
  readonly events: [id: string, epoch: string, offset: number, payload: string][];
  readonly micros: number;
}

/** Follows the log across connections, and hands its events and control messages to the broker. */
export class LogReader {
  readonly #node: string;
  readonly #context: DriverContext;
  readonly #clock: StoreClock;
  readonly #onReset: () => void;
  #checkpoint: Checkpoint | undefined;
  #lastPage: Promise<unknown> = Promise.resolve();

  /** `onReset` is called when the database has ended the epoch of every topic. */
  constructor(node: string, context: DriverContext, clock: StoreClock, onReset: () => void) {
    this.#node = node;
    this.#context = context;
    this.#clock = clock;
    this.#onReset = onReset;
  }

  /** Reads all that was in the log at the call, and gives whether events wait for the relay. */
  async catchUp(session: Session): Promise<boolean> {
    let page = await this.#nextPage(session);
    const target = page.lastPosition;
    while (page.position < Math.min(target, page.lastPosition)) page = await this.#nextPage(session);
    return page.hasPending;
  }

  /** Each page starts at the checkpoint of the page before, so two callers take turns. */
  #nextPage(session: Session): Promise<Page> {
    const page = this.#lastPage.then(() => this.#readPage(session));
    this.#lastPage = page.then(ignore, ignore);
    return page;
  }

  async #readPage(session: Session): Promise<Page> {
    const seen = this.#checkpoint;
    const sentAt = performance.now();
    const page = await session.call<Page>(
      'poll',
      this.#node,
      this.#clock.microsAt(this.#context.openedAt),
      seen?.generation ?? null,
      seen?.run ?? null,
      seen?.position ?? null,
    );
    session.checkFormat(page.format);
    this.#clock.observe(page.micros, sentAt, performance.now());
    this.#checkpoint = { generation: page.generation, run: page.run, position: page.position };

    const { events } = this.#context;
    for (const message of page.messages) events.control(Buffer.from(message, 'base64'));
    for (const [id, epoch, offset, payload] of page.events) {
      events.event(id, { epoch, offset, payload: Buffer.from(payload, 'base64') });
    }
    if (seen && seen.generation !== page.generation) this.#onReset();
    return page;
  }
}
