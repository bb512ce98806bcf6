import { Refusal } from '../support/error-codes.js';

/** Bytes of memory or of disk that all of a server's uploads share. */
export class Quota {
  used = 0;

  constructor(
    readonly option: 'maxMemoryBytes' | 'maxDiskBytes',
    readonly limit: number,
  ) {}
}

/** One request's part of a quota. */
export class QuotaShare {
  #held = 0;

  constructor(private readonly quota: Quota) {}

  /** Whether over half of the quota is taken. Small files then go to disk too. */
  get isScarce(): boolean {
    return this.quota.used * 2 > this.quota.limit;
  }

  take(bytes: number): void {
    const { option, limit, used } = this.quota;
    if (this.#held + bytes > limit) throw tooLarge('The upload needs more than', `uploads.${option}`, limit);
    if (used + bytes > limit) {
      const message = `The uploads under way hold all that uploads.${option} (${limit}) allows. Try again later.`;
      throw new Refusal(503, 'LIMIT_EXCEEDED', message);
    }
    this.#held += bytes;
    this.quota.used += bytes;
  }

  /** Releases all of the request's bytes by default. */
  release(bytes = this.#held): void {
    this.#held -= bytes;
    this.quota.used -= bytes;
  }
}

export function tooLarge(what: string, option: string, limit: number): Refusal {
  return new Refusal(413, 'LIMIT_EXCEEDED', `${what} ${option} (${limit}) allows.`);
}
