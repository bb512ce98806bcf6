import { createHash } from 'node:crypto';
import type { HistoryLimits } from '../../broker/broker.js';
import type { Publication } from '../../broker/remote/driver.js';
import { Semaphore } from '../../support/semaphore.js';
import { ignore } from '../../support/maybe-promise.js';
import { RedisUnavailableError, RefusalError } from '../errors.js';
import { createClusterNames } from '../names.js';
import { type Argument, RedisPartition, type ScriptTarget } from '../partition.js';
import type { Primary } from '../primary.js';
import { TRIM } from '../scripts.js';
import type { HistoryUsage } from './history-budget.js';
import type { ClusterMonitor } from './monitor.js';
import { isRedirect, retryRedirects } from './redirects.js';
import { slotOf } from './slots.js';

const MAX_FORMER_RUN_IDS = 8;
/** A partition whose scripts are turned away for longer than this makes the node unhealthy. */
const MAX_STALL_MS = 2000;
const SLOT_MOVED = 'a slot has moved';

interface SlotPartitionOptions {
  readonly prefix: string;
  readonly tag: string;
  readonly history: HistoryLimits | undefined;
  readonly monitor: ClusterMonitor;
  /** Scripts wait for this. It resolves when the first connections are up, or are no longer waited for. */
  readonly started: Promise<void>;
  readonly onUsage: (usage: HistoryUsage) => void;
}

/** There is one entry for each script of the broker. */
const digests = new Map<string, string>();

/**
 * The partition in one slot of a cluster. Its scripts go one at a time, so that none overtakes a script that was turned
 * away. Each declares a key that never exists, which makes Redis turn it away while the slot's keys are in two places.
 */
export class SlotPartition extends RedisPartition {
  readonly slot: number;
  readonly isSerial = true;
  primary: Primary | undefined;
  readonly #options: SlotPartitionOptions;
  readonly #scripts = new Semaphore(1);
  /** The processes that handed the slot on whole. Their heads are current while the process `#heirRunId` has the slot. */
  #formerRunIds: string[] = [];
  #heirRunId: string | undefined;
  /** Counts former primaries whose last events may be on their way. An event from the next would make those a gap. */
  #handovers = 0;
  #stalledSince = Infinity;

  constructor(options: SlotPartitionOptions) {
    super(createClusterNames(options.prefix, options.tag), options.history);
    this.slot = slotOf(options.tag);
    this.#options = options;
  }

  get healthy(): boolean {
    const { primary } = this;
    const isStalled = performance.now() - this.#stalledSince >= MAX_STALL_MS;
    return primary !== undefined && primary.healthy && this.#options.monitor.isServing(primary) && !isStalled;
  }

  get outage(): Error | undefined {
    return this.primary?.commands.outage;
  }

  /**
   * Scripts go to the new primary at once, and its channels can be heard when this resolves. A slot that was moved
   * keeps its epochs. A slot that a replica took over does not, since the replica may have been behind.
   */
  async assign(primary: Primary, wasMoved: boolean): Promise<void> {
    const former = this.primary;
    const isIntact = wasMoved && former !== undefined && former.commands.isUp;
    const formerRunIds = isIntact ? [...this.#formerRunIdsAt(former), former.runId] : [];
    this.#formerRunIds = formerRunIds.slice(-MAX_FORMER_RUN_IDS);
    this.#heirRunId = primary.commands.isUp ? primary.runId : undefined;
    this.primary = primary;
    if (!isIntact) return;
    this.#handovers++;
    await former.catchUp().catch(ignore);
    this.#handovers--;
  }

  override async append(batch: readonly Publication[]): Promise<void> {
    this.#reportUsage(await this.runAppend(batch));
  }

  /** Frees about this many bytes, unless the oldest event expires after `oldestExpiry`: another node has then trimmed. */
  async trim(bytes: number, oldestExpiry: number): Promise<void> {
    this.#reportUsage(await this.runScript(TRIM, () => [bytes, oldestExpiry]));
  }

  async catchUp(): Promise<void> {
    await this.#primaryAfterHandover().catchUp();
  }

  protected async subscribe(channels: string[]): Promise<void> {
    const primary = this.#primaryAfterHandover();
    try {
      await primary.subscribe(channels);
    } catch (error) {
      if (!isRedirect(error)) throw error;
      this.#options.monitor.requestSlotMap(primary);
      throw new RedisUnavailableError(SLOT_MOVED);
    }
    if (primary !== this.primary) throw new RedisUnavailableError(SLOT_MOVED);
  }

  protected async unsubscribe(channels: string[]): Promise<void> {
    try {
      await this.primary?.unsubscribe(channels);
    } catch (error) {
      // After a redirect there is nothing to do, since the channels ended when the slot left.
      if (!isRedirect(error)) throw error;
    }
  }

  protected async evaluate(script: string, args: (target: ScriptTarget) => Argument[]): Promise<unknown> {
    const calledAt = performance.now();
    return this.#scripts.run(async () => {
      await this.#options.started;
      try {
        return await retryRedirects(calledAt, (retries) => {
          if (retries > 0) this.#stalledSince = calledAt;
          return this.#send(script, args);
        });
      } finally {
        this.#stalledSince = Infinity;
      }
    });
  }

  async #send(script: string, args: (target: ScriptTarget) => Argument[]): Promise<unknown> {
    while (this.#requirePrimary().commands.isStarting) await this.#requirePrimary().commands.started;
    const primary = this.#requirePrimary();
    const { commands, clock } = primary;
    if (commands.outage) throw commands.outage;
    const target = { trustedRunIds: this.#trustedRunIdsAt(primary), clock };
    const keysAndArgs = [1, this.names.absentKey, ...args(target)];
    const call = (command: string, body: string): Promise<unknown> =>
      commands.run((client) => client.callBuffer(command, [body, ...keysAndArgs]));
    try {
      return await call('evalsha', digestOf(script)).catch((error: unknown) => {
        if (error instanceof RefusalError && error.code === 'NOSCRIPT') return call('eval', script);
        throw error;
      });
    } catch (error) {
      if (isRedirect(error) && error.code === 'MOVED') this.#options.monitor.requestSlotMap(primary);
      throw error;
    }
  }

  #trustedRunIdsAt(primary: Primary): string {
    // On a primary with no stale keys, a head that another running primary wrote can only have come with a slot.
    const others = primary.mayHaveStaleKeys ? [] : this.#options.monitor.connectedPrimaries();
    const runIds = [primary.runId, ...this.#formerRunIdsAt(primary), ...others.map(({ runId }) => runId)];
    return [...new Set(runIds)].join(' ');
  }

  #formerRunIdsAt(primary: Primary): string[] {
    this.#heirRunId ??= primary.runId;
    return this.#heirRunId === primary.runId ? this.#formerRunIds : [];
  }

  #primaryAfterHandover(): Primary {
    if (this.#handovers > 0) throw new RedisUnavailableError(SLOT_MOVED);
    return this.#requirePrimary();
  }

  #requirePrimary(): Primary {
    if (!this.primary) throw this.#options.monitor.noPrimaryError();
    return this.primary;
  }

  #reportUsage(reply: unknown): void {
    if (!reply) return;
    const [bytes, oldestExpiry, maxBytes] = reply as number[];
    this.#options.onUsage({ bytes, oldestExpiry, maxBytes });
  }
}

function digestOf(script: string): string {
  let digest = digests.get(script);
  if (digest === undefined) {
    digest = createHash('sha1').update(script).digest('hex');
    digests.set(script, digest);
  }
  return digest;
}
