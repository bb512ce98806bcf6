import type { Redis } from 'ioredis';
import { type DriverContext, StoreUnavailableError } from '../broker/remote/driver.js';
import type { Connection } from './connection.js';
import { RefusalError } from './errors.js';
import type { Names } from './names.js';
import { MAX_CONTROL_MESSAGES, READ_CONTROL, SEND_CONTROL } from './scripts.js';

/** A live message starts with its id in the stream, which is empty if Redis had no room to keep it. */
const HEADER = /^(\d{1,20}-\d{1,20})?:/;
const MAX_HEADER_BYTES = 42;
/** On a cluster a node reads no further back, since it may have forgotten that it applied older messages. */
const MAX_CLUSTER_AGE_MS = 3_600_000;

type State = { readonly kind: 'current' | 'behind' | 'reading' };
type StreamEntry = [id: Buffer, fields: [name: Buffer, message: Buffer]];

/** Carries control messages through one Redis: live on a channel, and in a stream for a node that was cut off. */
export class ControlStream {
  readonly #commands: Connection<Redis>;
  readonly #names: Names;
  readonly #context: DriverContext;
  #state: State = { kind: 'behind' };
  /** Every message up to this id has been applied. It stays empty on a cluster, where a primary has many streams. */
  #lastId = '';

  constructor(commands: Connection<Redis>, names: Names, context: DriverContext) {
    this.#commands = commands;
    this.#names = names;
    this.#context = context;
  }

  /** False while a message may have been missed. */
  get isCurrent(): boolean {
    return this.#state.kind === 'current';
  }

  async send(stream: string, message: Buffer): Promise<void> {
    const commands = this.#commands;
    if (commands.isStarting) await commands.started;
    await commands.run((client) => client.eval(SEND_CONTROL, 1, stream, this.#names.controlChannel, message));
  }

  receive(bytes: Buffer): void {
    const [header, id] = HEADER.exec(bytes.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [''];
    const outcome = this.#context.events.control(bytes.subarray(header.length));
    if (outcome !== 'unreadable' && id && this.isCurrent) this.#advanceTo(id);
  }

  markBehind(): void {
    this.#state = { kind: 'behind' };
  }

  /** Applies the missed messages, and must be called while the channel is heard. True if this call caught up. */
  async readMissed(streams: () => string[]): Promise<boolean> {
    if (this.#state.kind !== 'behind') return false;
    const reading: State = { kind: 'reading' };
    this.#state = reading;
    let outcome: State = { kind: 'current' };
    try {
      await Promise.all(streams().map((stream) => this.#read(stream)));
    } catch (error) {
      outcome = { kind: 'behind' };
      if (!(error instanceof StoreUnavailableError)) {
        const reason = (error as Error).message;
        this.#context.warn({ reason }, 'Could not read which users were disconnected meanwhile.');
      }
    }
    // If the channel was lost again during the read, this reply says nothing about the new outage.
    if (this.#state === reading) this.#state = outcome;
    return this.isCurrent;
  }

  async #read(stream: string): Promise<void> {
    const { events, warn } = this.#context;
    const entries = await this.#fetch(stream);
    const outcomes = entries.map(([id, [, message]]) => {
      this.#advanceTo(id.toString());
      return events.control(message);
    });
    if (outcomes.length >= MAX_CONTROL_MESSAGES && outcomes[0] === 'applied') {
      warn(
        { kept: MAX_CONTROL_MESSAGES },
        'Redis keeps only the latest calls of disconnectUser. Earlier users may still be connected.',
      );
    }
  }

  async #fetch(stream: string): Promise<StreamEntry[]> {
    const nodeAge = Math.floor(performance.now() - this.#context.openedAt);
    const maxAge = this.#names.isCluster ? Math.min(nodeAge, MAX_CLUSTER_AGE_MS) : nodeAge;
    const args = [READ_CONTROL, 1, stream, this.#lastId, maxAge];
    try {
      return (await this.#commands.run((client) => client.callBuffer('eval', args))) as StreamEntry[];
    } catch (error) {
      // The stream's slot is being moved and the key has left. Every other primary has the same messages.
      if (error instanceof RefusalError && error.code === 'ASK') return [];
      throw error;
    }
  }

  #advanceTo(id: string): void {
    if (!this.#names.isCluster) this.#lastId = id;
  }
}
