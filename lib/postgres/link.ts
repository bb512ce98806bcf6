import type { DriverContext } from '../broker/remote/driver.js';
import type { StoreClock } from '../broker/remote/store-clock.js';
import { deferred } from '../support/maybe-promise.js';
import type { Connect } from './connection.js';
import { PostgresUnavailableError, toPostgresError } from './errors.js';
import { LogReader } from './log-reader.js';
import { Maintenance } from './maintenance.js';
import { Session } from './session.js';
import type { Statements } from './statements.js';

const MIN_RECONNECT_DELAY_MS = 50;
const MAX_RECONNECT_DELAY_MS = 2000;

export interface LinkSettings {
  readonly connect: Connect;
  readonly statements: Statements;
  readonly migrates: boolean;
  readonly pollInterval: number;
  /** Called when an attempt to install or check the schema has ended, whether or not it succeeded. */
  readonly onPrepared: () => void;
}

export interface LinkListener {
  onOutage(error: Error): void;
  /** Calls that failed may now succeed, or the topics have new epochs. */
  onRecovery(): void;
}

type State =
  | { readonly kind: 'starting' }
  | { readonly kind: 'up'; readonly session: Session }
  | { readonly kind: 'down' | 'closed'; readonly error: PostgresUnavailableError };

/** Keeps a node connected, and polls: it relays what has committed, reads the log and maintains the tables. */
export class Link {
  readonly reader: LogReader;
  readonly #settings: LinkSettings;
  readonly #context: DriverContext;
  readonly #listener: LinkListener;
  readonly #maintenance: Maintenance;
  readonly #started = deferred();
  #state: State = { kind: 'starting' };
  #latestSession: Session | undefined;
  #failedAttempts = 0;
  #isPollWanted = false;
  #endPause: (() => void) | undefined;

  constructor(
    node: string,
    settings: LinkSettings,
    context: DriverContext,
    clock: StoreClock,
    listener: LinkListener,
  ) {
    this.#settings = settings;
    this.#context = context;
    this.#listener = listener;
    this.reader = new LogReader(node, context, clock, () => this.#reportReset());
    this.#maintenance = new Maintenance(node, context, clock, settings.connect, settings.statements);
    void this.#run();
  }

  get isUp(): boolean {
    return this.#state.kind === 'up';
  }

  get outage(): Error | undefined {
    return 'error' in this.#state ? this.#state.error : undefined;
  }

  /** Waits for the first attempt to connect, and rejects during an outage. Callers go on in the order they called. */
  async session(): Promise<Session> {
    await this.#started.promise;
    if (this.#state.kind === 'up') return this.#state.session;
    throw this.outage;
  }

  pollSoon(): void {
    this.#isPollWanted = true;
    if (this.isUp) this.#endPause?.();
  }

  close(): void {
    const error = new PostgresUnavailableError('the broker is closed');
    this.#state = { kind: 'closed', error };
    this.#latestSession?.close(error);
    this.#maintenance.close();
    this.#started.resolve();
    this.#endPause?.();
  }

  get #isClosed(): boolean {
    return this.#state.kind === 'closed';
  }

  async #run(): Promise<void> {
    while (!this.#isClosed) {
      try {
        const session = await this.#connect();
        while (!this.#isClosed) await this.#poll(session);
      } catch (error) {
        if (this.#isClosed) return;
        this.#reportOutage(new PostgresUnavailableError(toPostgresError(error).reason));
        const delay = Math.min(MIN_RECONNECT_DELAY_MS * 2 ** this.#failedAttempts, MAX_RECONNECT_DELAY_MS);
        this.#failedAttempts++;
        await this.#pause(delay * (1 - Math.random() / 2));
      }
    }
  }

  async #connect(): Promise<Session> {
    const { connect, statements, migrates, onPrepared } = this.#settings;
    let session: Session;
    try {
      session = new Session((this.#latestSession?.number ?? 0) + 1, connect(), statements);
      this.#latestSession = session;
      await session.prepare(migrates);
    } finally {
      onPrepared();
    }
    await this.#maintenance.run(session);
    // The first poll tells whether the database has lost commits, which must be known before any head is trusted.
    await this.reader.catchUp(session);
    // A missing right should show now, and not with the first event.
    await session.call('relay');
    if (this.#isClosed) return session;

    const wasDown = this.#state.kind === 'down';
    this.#state = { kind: 'up', session };
    this.#started.resolve();
    if (wasDown) {
      this.#context.warn({}, 'Postgres is available again.');
      this.#listener.onRecovery();
    }
    return session;
  }

  async #poll(session: Session): Promise<void> {
    this.#isPollWanted = false;
    let hasBacklog = false;
    if (await this.reader.catchUp(session)) {
      hasBacklog = await session.call<boolean>('relay');
      await this.reader.catchUp(session);
    }
    if (this.#maintenance.isDue) await this.#maintenance.run(session);
    this.#failedAttempts = 0;
    const hasWork = hasBacklog || this.#isPollWanted || this.#maintenance.isDue;
    await this.#pause(hasWork ? 0 : this.#settings.pollInterval);
  }

  #pause(ms: number): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#endPause = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  #reportOutage(error: PostgresUnavailableError): void {
    const previous = this.outage;
    this.#state = { kind: 'down', error };
    this.#latestSession?.close(error);
    this.#started.resolve();
    if (previous?.message !== error.message)
      this.#context.warn({ reason: error.reason }, 'Postgres is unavailable.');
    if (!previous) this.#listener.onOutage(error);
  }

  #reportReset(): void {
    this.#context.warn({}, 'Postgres has failed over or was restored, so every topic starts anew.');
    if (this.isUp) this.#listener.onRecovery();
  }
}
