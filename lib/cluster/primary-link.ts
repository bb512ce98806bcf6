import type { Duplex } from 'node:stream';
import { StoreUnavailableError } from '../broker/remote/driver.js';
import { detached } from '../support/detached.js';
import { Channel, encodeMessage } from './channel.js';
import type { Call, Calls, PrimaryMessage } from './protocol.js';

export const STORE_NAME = 'cluster primary';

/** Silence is counted in checks and not in time, so that a worker that was itself stalled does not blame the primary. */
const CHECK_INTERVAL_MS = 1000;
const MAX_SILENT_CHECKS = 5;

export type Result<Method extends keyof Calls> = Awaited<ReturnType<Calls[Method]>>;

export interface LinkListener {
  onMessage(message: Exclude<PrimaryMessage, { type: 'reply' }>): void;
  onOutage(error: Error): void;
  onRecovery(): void;
}

interface PendingCall {
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** A worker's end of its pipe, which all its brokers share. The primary applies calls in the order they were made. */
export class PrimaryLink {
  readonly listeners = new Set<LinkListener>();
  readonly #channel: Channel<PrimaryMessage>;
  readonly #pending = new Map<number, PendingCall>();
  #callCount = 0;
  #outage: Error | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #silentChecks = 0;

  constructor(stream: Duplex) {
    this.#channel = new Channel(stream, {
      onMessage: (message) => this.#receive(message),
      onClose: () => this.#beginOutage('the process has ended'),
    });
  }

  /** Set while the primary does not answer. */
  get outage(): Error | undefined {
    return this.#outage;
  }

  /** Rejects with `StoreUnavailableError` if the primary does not answer. */
  call<Method extends keyof Calls>(
    method: Method,
    ...args: Parameters<Calls[Method]>
  ): Promise<Result<Method>> {
    if (this.#outage) return Promise.reject(this.#outage);
    this.#callCount++;
    const id = this.#callCount;
    this.#watchdog ??= detached(() => setInterval(() => this.#checkSilence(), CHECK_INTERVAL_MS).unref());
    return new Promise((resolve, reject) => {
      this.#channel.send(encodeMessage({ id, method, args } satisfies Call));
      this.#pending.set(id, { resolve, reject });
    });
  }

  /** Sends a call that needs no answer. It is sent during an outage too, and applied if the primary comes back. */
  notify<Method extends keyof Calls>(method: Method, ...args: Parameters<Calls[Method]>): void {
    this.#channel.send(encodeMessage({ method, args } satisfies Call));
  }

  #receive(message: PrimaryMessage): void {
    this.#silentChecks = 0;
    if (this.#outage) this.#endOutage();
    if (message.type === 'reply') {
      this.#pending.get(message.id)?.resolve(message.result);
      this.#pending.delete(message.id);
    } else {
      for (const listener of this.listeners) listener.onMessage(message);
    }
  }

  #checkSilence(): void {
    if (this.#pending.size === 0) {
      clearInterval(this.#watchdog);
      this.#watchdog = undefined;
      return;
    }
    this.#silentChecks++;
    if (this.#silentChecks > MAX_SILENT_CHECKS) this.#beginOutage('the process does not answer');
  }

  /** The calls that are given up stay in the pipe, so the answer to the first of them ends the outage. */
  #beginOutage(reason: string): void {
    const outage = new StoreUnavailableError(`The ${STORE_NAME}`, reason);
    this.#outage = outage;
    for (const call of this.#pending.values()) call.reject(outage);
    this.#pending.clear();
    for (const listener of this.listeners) listener.onOutage(outage);
  }

  #endOutage(): void {
    this.#outage = undefined;
    for (const listener of this.listeners) listener.onRecovery();
  }
}
