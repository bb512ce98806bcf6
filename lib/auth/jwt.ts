import { createPublicKey, KeyObject, subtle, type JsonWebKey, type webcrypto } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { types } from 'node:util';
import { GraphQLError } from 'graphql';
import { createRemoteJWKSet, decodeProtectedHeader, errors, jwtVerify } from 'jose';
import type { JWK, JWTPayload, JWTVerifyOptions } from 'jose';
import type { Authenticate, User } from './user.js';

/** Give exactly one of `secret`, `publicKey` and `jwksUrl`. */
export interface JwtOptions {
  /** The shared key of HS256, HS384 and HS512 tokens. Text is read as UTF-8. */
  readonly secret?: string | Uint8Array | undefined;
  /** An RSA, EC or Ed25519 key: PEM text (a public key or a certificate), a JWK, or a key object. */
  readonly publicKey?: string | Uint8Array | JWK | JsonWebKey | KeyObject | webcrypto.CryptoKey | undefined;
  /**
   * Where the issuer publishes its keys. They are fetched for the first token, again after ten minutes, and
   * when a token names a new key (at most once a second). They outlast a key server's outage by up to a day.
   */
  readonly jwksUrl?: string | URL | undefined;
  /** The accepted values of `iss`. Default: any. */
  readonly issuer?: string | readonly string[] | undefined;
  /** The accepted values of `aud`. Default: any, so set it when the issuer serves other applications too. */
  readonly audience?: string | readonly string[] | undefined;
  /** Narrows the accepted algorithms. Default: all that fit the key. */
  readonly algorithms?: readonly string[] | undefined;
  /** Seconds of leeway on `exp` and `nbf`. Default: 0. */
  readonly clockTolerance?: number | undefined;
  /**
   * The claim that holds the roles: its name, or a dotted path such as `realm_access.roles`.
   * Default: `roles`, `role` and ASP.NET's role claim, taken together.
   */
  readonly rolesClaim?: string | undefined;
}

interface Verifier {
  /** The algorithms that fit the key. A token's header chooses among these and no others. */
  readonly algorithms: readonly string[];
  verify(token: string, checks: JWTVerifyOptions): Promise<{ payload: JWTPayload }>;
}

const KEY_OPTIONS = ['secret', 'publicKey', 'jwksUrl'] as const;
const OPTIONS: string[] = [
  ...KEY_OPTIONS,
  'issuer',
  'audience',
  'algorithms',
  'clockTolerance',
  'rolesClaim',
];
const ROLE_CLAIMS = ['roles', 'role', 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role'];

/** By a key's curve or, where it has none, its type, as node:crypto names them. */
const PUBLIC_KEY_ALGORITHMS: Readonly<Record<string, readonly string[]>> = {
  rsa: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};

const FETCH_TIMEOUT = 4000;
const FETCH_COOL_DOWN = 1000;
const KEYS_FRESH_FOR = 10 * 60_000;
const KEYS_USABLE_FOR = 24 * 60 * 60_000;

/**
 * Makes an `authenticate` function for signed JSON Web Tokens. The user's `id` is the token's `sub`, and its
 * `claims` are the token's payload. A missing key or a wrong option throws here, at start-up.
 *
 * @example
 * createServer({ typeDefs, resolvers, authenticate: jwt({ secret: process.env.JWT_SECRET }) });
 */
export function jwt(options: JwtOptions): Authenticate {
  const verifier = verifierFor(options ?? {});
  const { clockTolerance = 0, rolesClaim } = options;
  if (!Number.isFinite(clockTolerance) || clockTolerance < 0) {
    throw optionError('clockTolerance', 'must be a number of seconds, 0 or more');
  }
  if (rolesClaim !== undefined && !isText(rolesClaim)) throw optionError('rolesClaim', 'must name a claim');
  const algorithms = textList('algorithms', options.algorithms) ?? [...verifier.algorithms];
  const misfit = algorithms.find((algorithm) => !verifier.algorithms.includes(algorithm));
  if (misfit) {
    throw optionError(
      'algorithms',
      `has "${misfit}", but the key fits only ${verifier.algorithms.join(', ')}`,
    );
  }
  const checks: JWTVerifyOptions = {
    algorithms,
    clockTolerance,
    issuer: textList('issuer', options.issuer),
    audience: textList('audience', options.audience),
  };
  const roleClaims = rolesClaim ? [rolesClaim] : ROLE_CLAIMS;

  return async (token) => {
    const { payload } = await verifier.verify(token, checks).catch((error: Error) => {
      // jose's errors carry the token's claims, which a logger would print.
      throw error instanceof GraphQLError ? error : new Error(`Invalid token: ${error.message}`);
    });
    return toUser(payload, roleClaims, clockTolerance);
  };
}

function toUser(claims: JWTPayload, roleClaims: readonly string[], clockTolerance: number): User {
  // The standard wants a string, but some issuers write their numeric ids as they are.
  const id = Number.isSafeInteger(claims.sub) ? String(claims.sub) : claims.sub;
  if (id !== undefined && typeof id !== 'string') throw new Error('Invalid token: "sub" must be a string');
  const roles = roleClaims.flatMap((name) => readClaim(claims, name));
  return {
    ...(id !== undefined && { id }),
    roles: [...new Set(roles.filter((role) => typeof role === 'string'))],
    claims,
    ...(claims.exp !== undefined && { expiresAt: (claims.exp + clockTolerance) * 1000 }),
  };
}

function readClaim(claims: JWTPayload, name: string): unknown {
  // Claims named by a URL have dots of their own, so the whole name goes first.
  if (Object.hasOwn(claims, name)) return claims[name];
  let value: unknown = claims;
  for (const key of name.split('.')) {
    if (typeof value !== 'object' || value === null) return undefined;
    value = (value as JWTPayload)[key];
  }
  return value;
}

function verifierFor(options: JwtOptions): Verifier {
  if (typeof options !== 'object') throw new TypeError('jwt() takes an object, such as { secret }.');
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw optionError(unknown, `is unknown; the options are ${OPTIONS.join(', ')}`);
  const given = KEY_OPTIONS.filter((name) => options[name] !== undefined);
  if (given.length > 1) throw new TypeError(`jwt() takes one key, but got "${given.join('" and "')}".`);

  if (options.secret !== undefined) return secretVerifier(options.secret);
  if (options.publicKey !== undefined) return publicKeyVerifier(options.publicKey);
  if (options.jwksUrl !== undefined) return new KeySetVerifier(options.jwksUrl);
  const unset = KEY_OPTIONS.find((name) => name in options);
  if (unset) throw optionError(unset, 'is undefined; check that its environment variable is set');
  throw new TypeError('jwt() needs a key: "secret", "publicKey" or "jwksUrl".');
}

function secretVerifier(secret: string | Uint8Array): Verifier {
  if (typeof secret !== 'string' && !types.isUint8Array(secret)) {
    throw optionError('secret', 'must be a string or bytes');
  }
  const bytes = Buffer.from(secret);
  if (bytes.length === 0) throw optionError('secret', 'is empty');
  // Anyone who knows a public key could sign with it, were it used as a secret.
  if (bytes.includes('-----BEGIN ')) throw optionError('secret', 'holds a PEM key; pass it as "publicKey"');

  // Given bytes, jose would import them again for every token.
  const keys: Record<string, Promise<webcrypto.CryptoKey>> = {};
  const keyFor = ({ alg }: { alg: string }): Promise<webcrypto.CryptoKey> =>
    (keys[alg] ??= subtle.importKey('raw', bytes, { name: 'HMAC', hash: `SHA-${alg.slice(2)}` }, false, [
      'verify',
    ]));
  return {
    algorithms: ['HS256', 'HS384', 'HS512'],
    verify: (token, checks) => jwtVerify(token, keyFor, checks),
  };
}

function publicKeyVerifier(input: NonNullable<JwtOptions['publicKey']>): Verifier {
  const key = readPublicKey(input);
  const { namedCurve, modulusLength = Infinity } = key.asymmetricKeyDetails ?? {};
  const fitting = PUBLIC_KEY_ALGORITHMS[namedCurve ?? key.asymmetricKeyType ?? ''];
  if (!fitting || modulusLength < 2048) {
    throw optionError('publicKey', 'must be RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519');
  }
  const { alg } = input as JWK;
  if (alg !== undefined && !fitting.includes(alg)) {
    throw optionError('publicKey', `has the "alg" ${alg}, which cannot verify with this key`);
  }
  // jose imports a KeyObject once for each algorithm, and holds a CryptoKey to the one it was made for.
  const verifying = types.isCryptoKey(input) ? input : key;
  return {
    algorithms: alg ? [alg] : fitting,
    verify: (token, checks) => jwtVerify(token, verifying, checks),
  };
}

function readPublicKey(input: NonNullable<JwtOptions['publicKey']>): KeyObject {
  try {
    if (types.isKeyObject(input) || types.isCryptoKey(input)) {
      if (input.type === 'public') return types.isKeyObject(input) ? input : KeyObject.from(input);
    } else if (typeof input === 'string' || types.isUint8Array(input)) {
      const pem = Buffer.from(input);
      if (!pem.includes('PRIVATE KEY')) return createPublicKey(pem);
    } else if (input.d === undefined) {
      return createPublicKey({ key: input as JsonWebKey, format: 'jwk' });
    }
  } catch (cause) {
    throw optionError('publicKey', 'must be PEM text, a JWK, a KeyObject or a CryptoKey', { cause });
  }
  throw optionError('publicKey', 'holds a private or secret key');
}

/** jose fetches and selects the keys. When to fetch is decided here: its own rules refuse good tokens. */
class KeySetVerifier implements Verifier {
  readonly algorithms = Object.values(PUBLIC_KEY_ALGORITHMS).flat();
  readonly #keys: ReturnType<typeof createRemoteJWKSet>;
  #fetching: Promise<void> | undefined;
  #fetchesBegun = 0;
  /** Which fetch the cached keys came from. */
  #fetchCached = 0;
  #cachedAt = -Infinity;
  #coolUntil = 0;
  #isDown = false;

  constructor(jwksUrl: string | URL) {
    const url = URL.canParse(String(jwksUrl)) ? new URL(jwksUrl) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
      throw optionError('jwksUrl', 'must be an http or https URL without credentials');
    }
    this.#keys = createRemoteJWKSet(url, {
      timeoutDuration: FETCH_TIMEOUT,
      cacheMaxAge: Infinity,
      cooldownDuration: Infinity,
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
      const fetched = this.#fetch().catch(() => {});
      // Waiting keeps a withdrawn key out, but in an outage it would only slow every request.
      if (!this.#isDown) await fetched;
    }
    return this.#keys(header).catch((error: Error) => {
      const isAboutToken =
        error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys;
      if (isAboutToken) throw error;
      // The published key is unreadable: look for a repaired one.
      this.#fetch().catch(() => {});
      throw unavailable(error);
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
      this.#isDown = false;
    } catch (error) {
      this.#isDown = true;
      throw unavailable(error as Error);
    } finally {
      this.#coolUntil = performance.now() + FETCH_COOL_DOWN;
    }
  }
}

function mayNeedNewKey(token: string, error: unknown): boolean {
  if (error instanceof errors.JWKSNoMatchingKey) return true;
  // Where tokens name no key, a rotation shows only as a wrong signature.
  return error instanceof errors.JWSSignatureVerificationFailed && !decodeProtectedHeader(token).kid;
}

function unavailable(originalError: Error): GraphQLError {
  return new GraphQLError('The token could not be checked, because the key server is unavailable.', {
    extensions: { code: 'AUTH_UNAVAILABLE' },
    originalError,
  });
}

function textList(option: string, value: string | readonly string[] | undefined): string[] | undefined {
  if (value === undefined) return undefined;
  const list = [value].flat();
  if (list.length === 0 || !list.every(isText)) {
    throw optionError(option, 'must be a non-empty string, or a non-empty list of them');
  }
  return list;
}

function isText(value: unknown): boolean {
  return typeof value === 'string' && value !== '';
}

function optionError(option: string, problem: string, options?: ErrorOptions): TypeError {
  return new TypeError(`The jwt() option "${option}" ${problem}.`, options);
}
