import { createHash } from 'node:crypto';
import { ignore } from '../../support/maybe-promise.js';
import { LinkDownError, RefusalError } from '../link.js';
import type { Names } from '../names.js';
import type { Argument, Route, Target } from '../placement.js';
import type { Shard } from '../shard.js';
import { Turns } from '../turns.js';
import { isRedirect, persist } from './redirects.js';

const MAX_EARLIER_WRITERS = 8;
/** A partition whose commands are turned away for longer makes the node unhealthy. */
const STALL = 2000;

/** What a route needs of the cluster as a whole. */
export interface RouteOwner {
  readonly started: Promise<void>;
  /** The processes of the primaries that are connected now. */
  processes(): string[];
  /** Why no primary is known for a partition. */
  unplaced(): Error;
  /** This primary has said that a slot is elsewhere. */
  redirected(by: Shard): void;
}

const digests = new Map<string, string>();

/**
 * The way to one slot. Scripts go one at a time, since one that is turned away must not be overtaken.
 * Each declares a key that never exists, so Redis turns it away for as long as the slot's keys are in two places.
 */
export class SlotRoute implements Route {
  readonly names: Names;
  readonly slot: number;
  readonly started: Promise<void>;
  readonly isStarting = false;
  readonly isSerial = true;
  shard: Shard | undefined;
  readonly #owner: RouteOwner;
  readonly #turns = new Turns(1);
  /** The processes that handed the slot on whole. Their heads hold for as long as `#heir` has it. */
  #earlier: string[] = [];
  #heir: string | undefined;
  /** Former primaries whose last events may still be on their way. Anything from the next would make those a gap. */
  #handovers = 0;
  #stalledSince = Infinity;

  constructor(names: Names, slot: number, owner: RouteOwner) {
    this.names = names;
    this.slot = slot;
    this.started = owner.started;
    this.#owner = owner;
  }

  get healthy(): boolean {
    return this.shard?.healthy === true && performance.now() - this.#stalledSince < STALL;
  }

  get outage(): Error | undefined {
    return this.shard?.commands.outage;
  }

  /**
   * A slot that was moved keeps its epochs. One that a replica took over does not, since the replica may be behind.
   * Scripts go to the new primary at once, and its channels can be heard when this resolves.
   */
  async assign(shard: Shard, wasMoved: boolean): Promise<void> {
    const former = this.shard;
    const isWhole = wasMoved && former?.commands.isUp;
    this.#earlier = isWhole ? [...this.#earlierFor(former), former.process].slice(-MAX_EARLIER_WRITERS) : [];
    this.#heir = shard.commands.isUp ? shard.process : undefined;
    this.shard = shard;
    if (!isWhole) return;
    this.#handovers++;
    await former.ping().catch(ignore);
    this.#handovers--;
  }

  run(script: string, args: (target: Target) => Argument[]): Promise<unknown> {
    const since = performance.now();
    return this.#turns.take(async () => {
      await this.started;
      try {
        return await persist(since, (count) => {
          if (count > 0) this.#stalledSince = Math.min(this.#stalledSince, since);
          return this.#evaluate(script, args);
        });
      } finally {
        this.#stalledSince = Infinity;
      }
    });
  }

  /** Resolves once the scripts that were asked for so far have their answers. */
  settle(): Promise<void> {
    return this.#turns.take(() => Promise.resolve());
  }

  async listen(channels: string[]): Promise<void> {
    const shard = this.#audible();
    try {
      await shard.listen(channels);
    } catch (error) {
      if (!isRedirect(error)) throw error;
      this.#owner.redirected(shard);
      throw new LinkDownError('a slot has moved');
    }
    if (shard !== this.shard) throw new LinkDownError('a slot has moved');
  }

  async unlisten(channels: string[]): Promise<void> {
    await this.shard?.unlisten(channels).catch((error: unknown) => {
      // The channels have ended with the slot.
      if (!isRedirect(error)) throw error;
    });
  }

  async ping(): Promise<void> {
    await this.#audible().ping();
  }

  #audible(): Shard {
    if (this.#handovers > 0) throw new LinkDownError('a slot has moved');
    return this.#placed();
  }

  #placed(): Shard {
    if (!this.shard) throw this.#owner.unplaced();
    return this.shard;
  }

  #earlierFor(shard: Shard): string[] {
    return (this.#heir ??= shard.process) === shard.process ? this.#earlier : [];
  }

  async #evaluate(script: string, args: (target: Target) => Argument[]): Promise<unknown> {
    while (this.#placed().commands.isStarting) await this.#placed().commands.started;
    const shard = this.#placed();
    if (shard.commands.outage) throw shard.commands.outage;
    // Where no key came from a disk or a primary, another living primary's head can only have come with a slot.
    const others = shard.isFirstHand ? this.#owner.processes() : [];
    const writers = [...new Set([shard.process, ...this.#earlierFor(shard), ...others])].join(' ');
    const rest = [1, `${this.names.keys}absent`, ...args({ writers, clock: shard.clock })];
    const send = (command: string, body: string): Promise<unknown> =>
      shard.commands.run((client) => client.callBuffer(command, [body, ...rest]));
    try {
      return await send('evalsha', digestOf(script)).catch((error: unknown) => {
        if (error instanceof RefusalError && error.code === 'NOSCRIPT') return send('eval', script);
        throw error;
      });
    } catch (error) {
      if (isRedirect(error) && error.code === 'MOVED') this.#owner.redirected(shard);
      throw error;
    }
  }
}

function digestOf(script: string): string {
  if (!digests.has(script)) digests.set(script, createHash('sha1').update(script).digest('hex'));
  return digests.get(script)!;
}
