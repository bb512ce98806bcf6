import type { JsonWebKey, KeyObject, webcrypto } from 'node:crypto';
import type { JWK } from 'jose';

type ClaimValue = string | number | boolean;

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
   * The claim that holds the roles: its name, a dotted path such as `realm_access.roles`, or a path as an array of
   * keys. Only a scope claim, such as `scp`, is split at spaces.
   * Default: `roles`, `role` and ASP.NET's role claim, taken together.
   */
  readonly rolesClaim?: string | readonly string[] | undefined;
  /**
   * Claims that a token must have: their names, or for each name the accepted value or values.
   *
   * @example ['sub', 'exp']
   * @example { client_id: 'web', token_use: 'access' }
   */
  readonly requiredClaims?:
    readonly string[] | Readonly<Record<string, ClaimValue | readonly ClaimValue[]>> | undefined;
}

export function textList(
  option: string,
  value: string | readonly string[] | undefined,
): string[] | undefined {
  if (value === undefined) return undefined;
  const list = [value].flat();
  if (list.length === 0 || !list.every(isText)) {
    throw optionError(option, 'must be a non-empty string, or a non-empty list of them');
  }
  return list;
}

export function isText(value: unknown): boolean {
  return typeof value === 'string' && value !== '';
}

export function optionError(option: string, problem: string, options?: ErrorOptions): TypeError {
  return new TypeError(`The jwt() option "${option}" ${problem}.`, options);
}
