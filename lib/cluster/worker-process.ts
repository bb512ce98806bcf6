import type { ChildProcess } from 'node:child_process';
import cluster, { type Worker } from 'node:cluster';
import type { Duplex } from 'node:stream';
import type { Logger } from '../support/logger.js';
import type { Ports } from './ports.js';
import { PIPE_VARIABLE, PROTOCOL_VERSION, type StartError } from './protocol.js';
import type { Store } from './store.js';
import { WorkerLink } from './worker-link.js';

/** What the primary keeps for all workers. */
export interface PrimaryResources {
  readonly store: Store;
  readonly ports: Ports;
  readonly logger: Logger;
}

export interface WorkerExit {
  readonly pid: number | undefined;
  readonly code: number | null;
  readonly signal: string | null;
}

/** How a worker ended. Only a worker whose start function had returned has `served`. */
export type WorkerOutcome =
  | { readonly kind: 'served'; readonly exit: WorkerExit; readonly uptimeMs: number }
  | { readonly kind: 'failedToStart'; readonly error: Error };

type State =
  | { readonly kind: 'starting' }
  | { readonly kind: 'failed'; readonly error: Error }
  | { readonly kind: 'serving'; readonly since: number };

/** One forked worker, as the primary sees it. */
export class WorkerProcess {
  /** Never rejects. */
  readonly ended: Promise<WorkerOutcome>;
  readonly #logger: Logger;
  #child: ChildProcess | undefined;
  #state: State = { kind: 'starting' };
  #wasKilled = false;

  constructor(resources: PrimaryResources, onStarted: () => void) {
    this.#logger = resources.logger;
    this.ended = this.#run(resources, onStarted).catch((cause: Error) => ({
      kind: 'failedToStart',
      error: cannotStart(cause.message, cause),
    }));
  }

  drain(): void {
    this.#child?.kill('SIGTERM');
  }

  kill(reason: string): void {
    if (this.#wasKilled) return;
    this.#wasKilled = true;
    this.#logger.error({ pid: this.#child?.pid, reason }, 'A worker is being killed.');
    this.#child?.kill('SIGKILL');
  }

  #run({ store, ports }: PrimaryResources, onStarted: () => void): Promise<WorkerOutcome> {
    return new Promise((resolve, reject) => {
      const { worker, pipe } = forkWithPipe();
      const { pid } = worker.process;
      // A process that was forked has errors only while it is dying, and `exit` follows.
      worker.on('error', (error) => {
        if (pid === undefined) reject(error);
      });
      if (pid === undefined || !pipe) return;

      this.#child = worker.process;
      worker.once('exit', (code, signal) => resolve(this.#outcomeOf({ pid, code, signal })));
      new WorkerLink(pipe, store, {
        reservePort: (request) => ports.reserve(request),
        started: () => {
          this.#state = { kind: 'serving', since: performance.now() };
          onStarted();
        },
        failed: (error) => {
          this.#state = { kind: 'failed', error: cannotStart(error.message, revive(error)) };
        },
        onOverflow: () => this.kill('it has stopped reading, and would miss calls of disconnectUser'),
      });
    });
  }

  #outcomeOf(exit: WorkerExit): WorkerOutcome {
    const state = this.#state;
    if (state.kind === 'serving') return { kind: 'served', exit, uptimeMs: performance.now() - state.since };
    if (state.kind === 'failed') return { kind: 'failedToStart', error: state.error };
    const how = exit.signal ? `was ended by ${exit.signal}` : `exited with code ${exit.code}`;
    return { kind: 'failedToStart', error: cannotStart(`its process ${how}.`) };
  }
}

/** Adds a pipe to the streams that the application has set up, for this one fork. A failed fork may have no pipe. */
function forkWithPipe(): { worker: Worker; pipe: Duplex | undefined } {
  const { stdio, silent } = cluster.settings;
  const standard = silent ? 'pipe' : 'inherit';
  const streams = stdio ?? [standard, standard, standard, 'ipc'];
  const fd = streams.length;
  cluster.setupPrimary({ stdio: [...streams, 'pipe'] });
  try {
    const worker = cluster.fork({ [PIPE_VARIABLE]: `${PROTOCOL_VERSION}:${fd}` });
    return { worker, pipe: worker.process.stdio?.[fd] as Duplex | undefined };
  } finally {
    cluster.setupPrimary({ stdio });
  }
}

function cannotStart(reason: string, cause?: Error): Error {
  return new Error(`A worker could not start: ${reason}`, cause && { cause });
}

function revive({ message, printed }: StartError): Error {
  const error = new Error(message);
  error.stack = printed;
  return error;
}
