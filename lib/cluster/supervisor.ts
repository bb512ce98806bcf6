import { RetryTimer } from '../support/retry-timer.js';
import type { ClusterSettings } from './options.js';
import { Ports } from './ports.js';
import { EXIT_GRACE_MS, exitSoon, STOP_SIGNALS } from './shutdown.js';
import type { Store } from './store.js';
import { type PrimaryResources, type WorkerOutcome, WorkerProcess } from './worker-process.js';

/** A worker that has served for this long was not in a loop of crashes, so its replacement starts the backoff anew. */
const STABLE_AFTER_MS = 30_000;
/** A replacement may meet a passing fault, such as a database that restarts. The first workers get one attempt. */
const MAX_REPLACEMENT_ATTEMPTS = 3;
/** After its drain, a worker may take 2 s to close its broker, and then has its grace. */
const KILL_MARGIN_MS = 3000 + EXIT_GRACE_MS;
const KEEP_ALIVE_MS = 60 * 60 * 1000;

/** The place of one worker, which each replacement takes over. */
interface Slot {
  readonly backoff: RetryTimer;
  hasServed: boolean;
  failedStarts: number;
}

interface Starting {
  readonly kind: 'starting';
  resolve(): void;
  reject(error: Error): void;
}

/** The state is `stopped` from when the workers are told to end. */
type State = Starting | { readonly kind: 'serving' } | { readonly kind: 'stopped' };

/** The primary's life: it starts the workers, replaces those that end, and stops them all. */
export class Supervisor {
  readonly #settings: ClusterSettings;
  readonly #resources: PrimaryResources;
  readonly #slots: Slot[] = [];
  readonly #running = new Set<WorkerProcess>();
  #state: State = { kind: 'stopped' };
  /** Keeps the process alive while it has no worker, which a `RetryTimer` does not. */
  #keepAlive: NodeJS.Timeout | undefined;

  constructor(settings: ClusterSettings, store: Store) {
    this.#settings = settings;
    this.#resources = { store, ports: new Ports(), logger: settings.logger };
  }

  /** Resolves once every worker has started. If one cannot, it rejects after the others have ended. */
  start(): Promise<void> {
    for (const signal of STOP_SIGNALS) process.on(signal, this.#onSignal);
    this.#keepAlive = setInterval(() => {}, KEEP_ALIVE_MS);
    for (let i = 0; i < this.#settings.workers; i++) {
      const slot: Slot = {
        backoff: new RetryTimer(() => this.#fork(slot)),
        hasServed: false,
        failedStarts: 0,
      };
      this.#slots.push(slot);
      this.#fork(slot);
    }
    return new Promise((resolve, reject) => {
      this.#state = { kind: 'starting', resolve, reject };
    });
  }

  #fork(slot: Slot): void {
    const worker = new WorkerProcess(this.#resources, () => this.#onStarted(slot));
    this.#running.add(worker);
    void worker.ended.then((outcome) => {
      this.#running.delete(worker);
      if (this.#state.kind !== 'stopped') this.#onEnded(slot, outcome);
    });
  }

  #onStarted(slot: Slot): void {
    slot.hasServed = true;
    slot.failedStarts = 0;
    if (this.#state.kind !== 'starting' || !this.#slots.every(({ hasServed }) => hasServed)) return;
    this.#state.resolve();
    this.#state = { kind: 'serving' };
  }

  #onEnded(slot: Slot, outcome: WorkerOutcome): void {
    const { logger } = this.#settings;
    if (outcome.kind === 'served') {
      if (outcome.uptimeMs >= STABLE_AFTER_MS) slot.backoff.reset();
      logger.warn(outcome.exit, 'A worker has ended, and will be replaced.');
      return slot.backoff.schedule();
    }
    slot.failedStarts++;
    if (this.#state.kind === 'starting') {
      void this.#abortStart(this.#state, outcome.error);
    } else if (slot.failedStarts < MAX_REPLACEMENT_ATTEMPTS) {
      logger.warn({ err: outcome.error }, 'A replacement could not start, and will be tried again.');
      slot.backoff.schedule();
    } else {
      logger.error({ err: outcome.error }, 'A worker cannot be replaced, so the cluster ends.');
      process.exitCode = 1;
      void this.#shutDown();
    }
  }

  readonly #onSignal = (): void => {
    if (this.#state.kind !== 'stopped') void this.#shutDown();
  };

  /** The process is the caller's again afterwards, since the caller may catch the error. */
  async #abortStart(start: Starting, error: Error): Promise<void> {
    await this.#stopWorkers();
    for (const signal of STOP_SIGNALS) process.off(signal, this.#onSignal);
    start.reject(error);
  }

  async #shutDown(): Promise<void> {
    const hadStarted = this.#state.kind === 'serving';
    const outcomes = await this.#stopWorkers();
    if (outcomes.some(hasFailedToDrain)) process.exitCode = 1;
    // What follows `runCluster` in the program must not run for a cluster that never served.
    if (hadStarted) exitSoon();
    else process.exit();
  }

  async #stopWorkers(): Promise<WorkerOutcome[]> {
    this.#state = { kind: 'stopped' };
    clearInterval(this.#keepAlive);
    for (const { backoff } of this.#slots) backoff.cancel();
    for (const worker of this.#running) worker.drain();
    const deadline = setTimeout(() => {
      for (const worker of this.#running) worker.kill('it has not ended within drainTimeout');
    }, this.#settings.drainTimeout + KILL_MARGIN_MS);
    const outcomes = await Promise.all([...this.#running].map((worker) => worker.ended));
    clearTimeout(deadline);
    return outcomes;
  }
}

/** A serving worker handles SIGTERM, so that signal can end it only when it has drained and is exiting anyway. */
function hasFailedToDrain(outcome: WorkerOutcome): boolean {
  return outcome.kind === 'served' && outcome.exit.code !== 0 && outcome.exit.signal !== 'SIGTERM';
}
