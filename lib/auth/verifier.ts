import type { JWTPayload, JWTVerifyOptions } from 'jose';
import type { Notice } from './notices.js';

/** Checks a JWT's signature and claims. */
export interface Verifier {
  /** The algorithms that fit the key. A token's header chooses among these and no others. */
  readonly algorithms: readonly string[];
  /** Set while tokens are verified with keys that could not be fetched again. */
  readonly outage?: Notice | undefined;
  verify(token: string, checks: JWTVerifyOptions): Promise<{ payload: JWTPayload }>;
}

/** By a key's curve or, where it has none, its type, as node:crypto names them. */
export const PUBLIC_KEY_ALGORITHMS: Readonly<Record<string, readonly string[]>> = {
  rsa: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};
