import type { webcrypto } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GraphQLError } from 'graphql';
import { createRemoteJWKSet, customFetch, decodeProtectedHeader, errors, jwtVerify } from 'jose';
import type { JWTPayload, JWTVerifyOptions } from 'jose';
import type { ErrorCode } from '../support/error-codes.js';
import { ignore } from '../support/maybe-promise.js';
import { optionError } from './jwt-options.js';
import { causeOf, fetchKeySet } from './key-set-fetch.js';
import { type Notice, withNotice } from './notices.js';
import { PUBLIC_KEY_ALGORITHMS, type Verifier } from './verifier.js';

const FETCH_TIMEOUT = 4000;
const FETCH_COOL_DOWN = 1000;
const KEYS_FRESH_FOR = 10 * 60_000;
const KEYS_USABLE_FOR = 24 * 60 * 60_000;

/** jose fetches and selects the keys. When to fetch is decided here: its own rules refuse good tokens. */
export class KeySetVerifier implements Verifier {
  readonly algorithms = Object.values(PUBLIC_KEY_ALGORITHMS).flat();
  /** The URL for the log: without its query, which may hold a secret. */
  readonly shownUrl: string;
  outage: Notice | undefined;
  readonly #keys: ReturnType<typeof createRemoteJWKSet>;
  #fetching: Promise<void> | undefined;
  #fetchesBegun = 0;
  /** Which fetch the cached keys came from. */
  #fetchCached = 0;
  #cachedAt = -Infinity;
  #coolUntil = 0;

  constructor(jwksUrl: string | URL) {
    const url = URL.canParse(String(jwksUrl)) ? new URL(jwksUrl) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
      throw optionError('jwksUrl', 'must be an http or https URL without credentials');
    }
    this.shownUrl = url.origin + url.pathname;
    this.#keys = createRemoteJWKSet(url, {
      timeoutDuration: FETCH_TIMEOUT,
      cacheMaxAge: Infinity,
      cooldownDuration: Infinity,
      [customFetch]: fetchKeySet,
    });
  }

  async verify(token: string, checks: JWTVerifyOptions): Promise<{ payload: JWTPayload }> {
    const fetchesBefore = this.#fetchesBegun;
    for (;;) {
      const fetchTried = this.#fetchCached;
      try {
        return await this.#verifyWithKnownKeys(token, checks);
      } catch (error) {
        // Only a fetch that began after the token arrived proves that its key is not published.
        if (fetchTried > fetchesBefore || !mayNeedNewKey(token, error)) throw error;
      }
      if (this.#fetchCached === fetchTried) await this.#fetch();
    }
  }

  async #verifyWithKnownKeys(token: string, checks: JWTVerifyOptions): Promise<{ payload: JWTPayload }> {
    try {
      return await jwtVerify(token, (header) => this.#keyFor(header), checks);
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      for await (const key of error) {
        try {
          return await jwtVerify(token, key, checks);
        } catch (refusal) {
          if (!(refusal instanceof errors.JWSSignatureVerificationFailed)) throw refusal;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }

  async #keyFor(header: { alg: string }): Promise<webcrypto.CryptoKey> {
    const age = Date.now() - this.#cachedAt;
    if (age > KEYS_USABLE_FOR) {
      await this.#fetch();
    } else if (age > KEYS_FRESH_FOR) {
      const fetched = this.#fetch().catch(ignore);
      // Waiting keeps a withdrawn key out, but in an outage it would only slow every request.
      if (!this.outage) await fetched;
    }
    return this.#keys(header).catch((error: Error) => {
      const isAboutToken =
        error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys;
      if (isAboutToken) throw error;
      // The published key is unreadable: look for a repaired one.
      this.#fetch().catch(ignore);
      throw unavailable(error, this.#notice(`one of its keys is unreadable (${error.message})`));
    });
  }

  /** Callers share one fetch, which waits out the cool-down. */
  #fetch(): Promise<void> {
    return (this.#fetching ??= this.#fetchWhenCool().finally(() => (this.#fetching = undefined)));
  }

  async #fetchWhenCool(): Promise<void> {
    const wait = this.#coolUntil - performance.now();
    if (wait > 0) await sleep(wait);
    this.#fetchesBegun++;
    try {
      await this.#keys.reload();
      this.#fetchCached = this.#fetchesBegun;
      this.#cachedAt = Date.now();
      this.outage = undefined;
    } catch (error) {
      this.outage = this.#notice(causeOf(error as Error));
      throw unavailable(error as Error, this.outage);
    } finally {
      this.#coolUntil = performance.now() + FETCH_COOL_DOWN;
    }
  }

  #notice(cause: string): Notice {
    const jwksUrl = this.shownUrl;
    return { details: { jwksUrl, cause }, message: `The key set at ${jwksUrl} is unavailable: ${cause}.` };
  }
}

function mayNeedNewKey(token: string, error: unknown): boolean {
  if (error instanceof errors.JWKSNoMatchingKey) return true;
  // Where tokens name no key, a rotation shows only as a wrong signature.
  return error instanceof errors.JWSSignatureVerificationFailed && !decodeProtectedHeader(token).kid;
}

function unavailable(originalError: Error, notice: Notice): GraphQLError {
  const error = new GraphQLError('The token could not be checked, because the key server is unavailable.', {
    extensions: { code: 'AUTH_UNAVAILABLE' satisfies ErrorCode },
    originalError,
  });
  return withNotice(error, notice);
}
