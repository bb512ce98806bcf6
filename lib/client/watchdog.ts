import type { Client } from 'graphql-ws/client';

const SHORTEST_PERIOD = 1000;
/** Connecting may also wait for `token()` and for the server's own checks. */
const SHORTEST_CONNECTING_PERIOD = 5000;

/**
 * Terminates a connection that has gone silent, whether it is opening, open or closing. graphql-ws pings
 * within one period of the last pong, so a second period without a message means that the pong is overdue.
 * Periods are counted, not measured, because a background tab's timers are late, the ping's among them.
 */
export class Watchdog {
  readonly #client: Client;
  readonly #keepAlive: number;
  #timer: ReturnType<typeof setInterval> | undefined;
  #ticksSinceMessage = 0;

  constructor(client: Client, keepAlive: number) {
    this.#client = client;
    this.#keepAlive = keepAlive;
    client.on('message', () => (this.#ticksSinceMessage = 0));
  }

  watchConnecting(): void {
    this.#start(SHORTEST_CONNECTING_PERIOD);
  }

  watchConnected(): void {
    this.#start(SHORTEST_PERIOD);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #start(shortestPeriod: number): void {
    this.stop();
    if (!Number.isFinite(this.#keepAlive) || this.#keepAlive <= 0) return;
    this.#ticksSinceMessage = 0;
    this.#timer = setInterval(
      () => {
        // The first tick ends the period in which the message came.
        if (++this.#ticksSinceMessage === 3) this.#client.terminate();
      },
      Math.max(this.#keepAlive, shortestPeriod),
    );
  }
}
