import { createPublicKey, KeyObject, subtle, type JsonWebKey, type webcrypto } from 'node:crypto';
import { types } from 'node:util';
import { jwtVerify, type JWK } from 'jose';
import { optionError, type JwtOptions } from './jwt-options.js';
import { PUBLIC_KEY_ALGORITHMS, type Verifier } from './verifier.js';

export function secretVerifier(secret: string | Uint8Array): Verifier {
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

export function publicKeyVerifier(input: NonNullable<JwtOptions['publicKey']>): Verifier {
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
