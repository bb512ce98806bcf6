import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT, type JWK, type JWTPayload } from 'jose';

export const secret = 'a secret for tests, at least 32 bytes long';

interface SignOptions {
  /** Seconds from now, exact to the millisecond. Without it the token never expires. */
  expiresIn?: number;
}

/** An HS256 token that `jwt({ secret })` accepts. */
export function sign(claims: JWTPayload = {}, options: SignOptions = {}) {
  return unsigned(claims, options).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret));
}

function unsigned(claims: JWTPayload, { expiresIn }: SignOptions) {
  const now = Date.now() / 1000;
  const times = expiresIn === undefined ? {} : { iat: Math.floor(now), exp: now + expiresIn };
  return new SignJWT({ ...times, ...claims });
}

async function createKey(kid: string | undefined) {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  return {
    jwk: { ...(await exportJWK(publicKey)), kid } as JWK,
    sign: (claims: JWTPayload = {}, options: SignOptions = {}) =>
      unsigned(claims, options).setProtectedHeader({ alg: 'ES256', kid }).sign(privateKey),
  };
}

/** A JWKS endpoint on loopback that publishes one key. With `kids: false`, keys and tokens have no `kid`. */
export async function startKeyServer({ kids = true } = {}) {
  const newKey = () => createKey(kids ? randomUUID() : undefined);
  let newest = await newKey();
  const http = createServer((_, response) => {
    keyServer.requests++;
    if (keyServer.respond) keyServer.respond(response);
    else response.end(JSON.stringify({ keys: keyServer.keys }));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');

  const keyServer = {
    url: `http://127.0.0.1:${(http.address() as AddressInfo).port}/jwks.json`,
    requests: 0,
    /** What is published. */
    keys: [newest.jwk],
    /** Set it to answer in place of the key set, as in an outage. */
    respond: undefined as ((response: ServerResponse) => void) | undefined,
    /** Signs with the newest key. */
    sign: (claims?: JWTPayload, options?: SignOptions) => newest.sign(claims, options),
    /** Publishes a new key beside the others. */
    async rotate() {
      newest = await newKey();
      keyServer.keys.push(newest.jwk);
    },
    async close() {
      const closed = new Promise((resolve) => http.close(resolve));
      http.closeAllConnections();
      await closed;
    },
  };
  return keyServer;
}
