import type { Token } from './options.js';
import { OPEN, type Socket } from './socket.js';

/** Far below the 24.8 days at which timers overflow. */
const LONGEST_WAIT = 24 * 60 * 60_000;
const SHORTEST_WAIT = 200;
const LONGEST_OVERDUE_WAIT = 30_000;

/**
 * Keeps one connection's token fresh. It asks for a new one whenever half of the remaining time has passed,
 * which leaves room for clock skew, for failures, and for providers that renew only near the end.
 */
export class TokenRefresh {
  readonly #socket: Socket;
  readonly #getToken: () => Token | Promise<Token>;
  #accepted: string;
  /** Sent, and not yet answered. */
  #offered: string | undefined;
  /** On this machine's clock. */
  #deadline: number | undefined;
  #lifetime = Infinity;
  #overdueWait = SHORTEST_WAIT;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;

  constructor(socket: Socket, token: string, getToken: () => Token | Promise<Token>) {
    this.#socket = socket;
    this.#accepted = token;
    this.#getToken = getToken;
  }

  /** Call it once the server has acknowledged the connection. */
  start(): void {
    const { exp } = timesOf(this.#accepted);
    // Only the server knows when an opaque token expires, and it says so in answer to a refresh.
    if (exp === undefined) return this.#offer(this.#accepted);
    this.#accept(this.#accepted, exp);
    this.#schedule();
  }

  onPong(payload: Record<string, unknown> | undefined): void {
    const token = this.#offered;
    if (token === undefined || !payload || !('expiresAt' in payload || 'error' in payload)) return;
    this.#offered = undefined;
    if (!('error' in payload)) this.#accept(token, payload.expiresAt);
    this.#schedule();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  #accept(token: string, expiresAt: unknown): void {
    this.#accepted = token;
    this.#deadline = undefined;
    if (typeof expiresAt !== 'number') return;
    const { iat, exp } = timesOf(token);
    this.#lifetime = iat !== undefined && exp !== undefined && exp > iat ? exp - iat : Infinity;
    // A token that was just accepted has time left, and no more than its lifetime. Otherwise our clock is off.
    const remaining = expiresAt - Date.now();
    const isClockOff = this.#lifetime < Infinity && (remaining <= 0 || remaining > this.#lifetime);
    this.#deadline = isClockOff ? Date.now() + this.#lifetime : expiresAt;
  }

  #schedule(): void {
    if (this.#isStopped || this.#deadline === undefined) return;
    let wait = Math.min((this.#deadline - Date.now()) / 2, LONGEST_WAIT);
    if (wait >= 2 * SHORTEST_WAIT) {
      this.#overdueWait = SHORTEST_WAIT;
    } else {
      // Halving has run out. The socket may well live on (skew, a tolerant server), so slow down again.
      wait = Math.max(SHORTEST_WAIT, Math.min(this.#overdueWait, this.#lifetime / 4));
      this.#overdueWait = Math.min(this.#overdueWait * 2, LONGEST_OVERDUE_WAIT);
    }
    this.#timer = setTimeout(() => void this.#refresh(), wait);
  }

  async #refresh(): Promise<void> {
    let token: Token;
    try {
      token = await this.#getToken();
    } catch {
      // The old token still holds. If it runs out first, the reconnect reports the failure.
    }
    // The same JWT gains nothing, whereas the session behind the same opaque token may have been extended.
    if (!token || (token === this.#accepted && timesOf(token).exp !== undefined)) this.#schedule();
    else this.#offer(token);
  }

  #offer(token: string): void {
    if (this.#isStopped || this.#socket.readyState !== OPEN) return;
    this.#offered = token;
    this.#socket.send(JSON.stringify({ type: 'ping', payload: { token } }));
  }
}

/** A JWT's times in milliseconds, unverified: they only schedule the refresh. */
function timesOf(token: string): { iat?: number; exp?: number } {
  const toMilliseconds = (time: unknown): number | undefined =>
    typeof time === 'number' ? time * 1000 : undefined;
  try {
    const base64 = token.split('.')[1].replace(/-/g, '+').replace(/_/g, '/');
    const { iat, exp } = JSON.parse(atob(base64)) as Record<string, unknown>;
    return { iat: toMilliseconds(iat), exp: toMilliseconds(exp) };
  } catch {
    return {};
  }
}
