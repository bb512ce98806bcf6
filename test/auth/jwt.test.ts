// This file needs a process to itself, since its tokens expire by the moment of its import.
import { generateKeyPairSync, subtle } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { mock } from 'node:test';
import { inspect } from 'node:util';
import test, { type ExecutionContext } from 'ava';
import { GraphQLError } from 'graphql';
import { importSPKI, SignJWT, UnsecuredJWT } from 'jose';
import { jwt, type JwtOptions } from '../../lib/index.js';
import { secret, sign, startKeyServer } from '../support/tokens.js';

const MINUTE = 60_000;
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const rsaPem = rsa.publicKey.export({ type: 'spki', format: 'pem' }) as string;

const signWith = (alg: string, key: Parameters<SignJWT['sign']>[0], kid?: string) =>
  new SignJWT({ sub: 'ada' }).setProtectedHeader({ alg, kid }).sign(key);

const refuses = (t: ExecutionContext, attempt: unknown) =>
  t.throwsAsync(attempt as Promise<unknown>, { name: 'Error', message: /^Invalid token: / });

async function cannotCheck(t: ExecutionContext, attempt: unknown) {
  const error = await t.throwsAsync(attempt as Promise<unknown>, { instanceOf: GraphQLError });
  t.is(error.extensions.code, 'AUTH_UNAVAILABLE');
  t.truthy(error.originalError);
}

async function withKeyServer(t: ExecutionContext, options?: { kids: boolean }) {
  const keyServer = await startKeyServer(options);
  t.teardown(() => keyServer.close());
  return { keyServer, authenticate: jwt({ jwksUrl: keyServer.url }) };
}

/** For serial tests only: the clock is the whole process's. */
function skipAhead(t: ExecutionContext, milliseconds: number) {
  const then = Date.now() + milliseconds;
  const now = mock.method(Date, 'now', () => then);
  t.teardown(() => now.mock.restore());
}

test('a token becomes a user', async (t) => {
  const claims = { sub: 'ada', roles: ['admin'], exp: 4_000_000_000, team: 7 };
  const user = { id: 'ada', roles: ['admin'], claims, expiresAt: 4_000_000_000_000 };
  t.deepEqual(await jwt({ secret })(await sign(claims)), user);
  t.deepEqual(await jwt({ secret: Buffer.from(secret) })(await sign(claims)), user);
});

test('without sub and exp there is no id and no expiry', async (t) => {
  t.deepEqual(await jwt({ secret })(await sign()), { roles: [], claims: {} });
});

test('a whole number is taken as sub, and no other type', async (t) => {
  t.like(await jwt({ secret })(await sign({ sub: 42 as never })), { id: '42' });
  await refuses(t, jwt({ secret })(await sign({ sub: {} as never })));
});

test('roles are the strings in the role claims', async (t) => {
  const rolesOf = async (claims: Record<string, unknown>, rolesClaim?: string) =>
    (await jwt({ secret, rolesClaim })(await sign(claims))).roles;
  t.deepEqual(await rolesOf({ role: 'a b' }), ['a b']);
  t.deepEqual(await rolesOf({ roles: ['a', 1, null, ['b'], {}], role: ['a', 'c'] }), ['a', 'c']);
  t.deepEqual(await rolesOf({ 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role': 'a' }), ['a']);
  t.deepEqual(await rolesOf({ 'https://a.test/r': ['a'], roles: ['b'] }, 'https://a.test/r'), ['a']);
  t.deepEqual(await rolesOf({ realm: { roles: ['a'] } }, 'realm.roles'), ['a']);
  t.deepEqual(await rolesOf({ realm: null, roles: ['b'] }, 'realm.roles'), []);
});

test('clockTolerance admits a late token and extends its expiry', async (t) => {
  const exp = Math.floor(Date.now() / 1000) - 5;
  const token = await sign({ exp });
  await refuses(t, jwt({ secret })(token));
  t.like(await jwt({ secret, clockTolerance: 60 })(token), { expiresAt: (exp + 60) * 1000 });
});

test('issuer, audience and algorithms are enforced', async (t) => {
  const authenticate = jwt({ secret, issuer: 'us', audience: ['web', 'app'] });
  t.like(await authenticate(await sign({ sub: 'ada', iss: 'us', aud: 'app' })), { id: 'ada' });
  await refuses(t, authenticate(await sign({ iss: 'them', aud: 'app' })));
  await refuses(t, authenticate(await sign({ iss: 'us' })));
  await refuses(t, jwt({ secret, algorithms: ['HS512'] })(await sign()));
});

test('a refusal shows neither the token nor its claims', async (t) => {
  const tokens = [
    'not-a-token',
    await sign({ email: 'ada@example.test' }, { expiresIn: -10 }),
    await sign({ nbf: 4_000_000_000 }),
    await signWith('HS256', Buffer.from('another secret')),
    await signWith('RS256', rsa.privateKey),
    new UnsecuredJWT({ sub: 'ada' }).encode(),
  ];
  for (const token of tokens) {
    const logged = inspect(await refuses(t, jwt({ secret })(token)), { depth: null });
    t.false(logged.includes(token) || logged.includes('ada@'));
  }
});

test.serial('a key is imported once', async (t) => {
  const tokens = [await sign(), await signWith('RS256', rsa.privateKey)];
  const verifiers = [jwt({ secret }), jwt({ publicKey: rsaPem })];
  const verifyAll = () => Promise.all(verifiers.map((authenticate, index) => authenticate(tokens[index])));
  await verifyAll();
  const importKey = mock.method(subtle, 'importKey');
  t.teardown(() => importKey.mock.restore());
  await verifyAll();
  t.is(importKey.mock.callCount(), 0);
});

for (const [alg, { publicKey, privateKey }] of Object.entries({
  RS256: rsa,
  PS384: rsa,
  ES256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  ES512: generateKeyPairSync('ec', { namedCurve: 'P-521' }),
  EdDSA: generateKeyPairSync('ed25519'),
})) {
  test(`publicKey verifies ${alg} in every form`, async (t) => {
    const pem = publicKey.export({ type: 'spki', format: 'pem' }) as string;
    const token = await signWith(alg, privateKey);
    const jwk = publicKey.export({ format: 'jwk' });
    for (const form of [pem, Buffer.from(pem), jwk, publicKey, await importSPKI(pem, alg)]) {
      t.like(await jwt({ publicKey: form })(token), { id: 'ada' });
    }
  });
}

test('publicKey takes a certificate', async (t) => {
  const publicKey = `-----BEGIN CERTIFICATE-----
MIIBczCCARugAwIBAgIUFUxB6NVXcU0nI9Cg6fgyEqsPzDkwCgYIKoZIzj0EAwIw
DzENMAsGA1UEAwwEdGVzdDAgFw0yNjEyMjAwNTU2NDdaGA8yMTI2MTEyNjA1NTY0
N1owDzENMAsGA1UEAwwEdGVzdDBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABCev
9OuHYabJ5lXxkHwmOaFOaIvgttenyXhp+E7h7tUynn/sd9lpLuu/zMTQt2mh69SM
9i5pyfEWZ4ZBbwUEeXSjUzBRMB0GA1UdDgQWBBSI5CHd0LgjLVtnM8ep96GLBDZ3
kjAfBgNVHSMEGDAWgBSI5CHd0LgjLVtnM8ep96GLBDZ3kjAPBgNVHRMBAf8EBTAD
AQH/MAoGCCqGSM49BAMCA0YAMEMCHx9ixyBagtnHKaa8A4zWKxahjnWvVso1UgSJ
Ph+qLGUCIA9qtxAfCa4O4Wl61MS/nvWuPNOQ0geWAVQ4hevAQmZS
-----END CERTIFICATE-----`;
  const token =
    'eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhZGEifQ.DlSxkeJ0dM1ct8VAjcoXWYCJqnGCLYSFk3gyM6M0I3navgcog74c6vNIScomUJmkGTNZ90aMgKq28n3TRoEjPQ';
  t.like(await jwt({ publicKey })(token), { id: 'ada' });
});

test('a token cannot choose an algorithm that its key was not meant for', async (t) => {
  await refuses(t, jwt({ publicKey: rsaPem })(await signWith('HS256', Buffer.from(rsaPem))));
  await refuses(t, jwt({ publicKey: rsaPem })(new UnsecuredJWT({}).encode()));
  const pss = await signWith('PS256', rsa.privateKey);
  await refuses(t, jwt({ publicKey: { ...rsa.publicKey.export({ format: 'jwk' }), alg: 'RS256' } })(pss));
  await refuses(t, jwt({ publicKey: await importSPKI(rsaPem, 'RS256') })(pss));
});

test('wrong options throw at start-up, by name', (t) => {
  const cases: [unknown, RegExp][] = [
    [undefined, /needs a key/],
    [{}, /needs a key/],
    [secret, /takes an object/],
    [{ secret: undefined }, /"secret" is undefined/],
    [{ secret: '' }, /"secret" is empty/],
    [{ secret: new Uint8Array() }, /"secret" is empty/],
    [{ secret: 5 }, /"secret" must be/],
    [{ secret: rsaPem }, /"secret" holds a PEM key/],
    [{ secret, publicKey: rsaPem }, /"secret" and "publicKey"/],
    [{ secret, audiance: 'web' }, /"audiance" is unknown/],
    [{ secret, audience: [] }, /"audience"/],
    [{ secret, issuer: '' }, /"issuer"/],
    [{ secret, algorithms: ['none'] }, /"algorithms" has "none"/],
    [{ secret, clockTolerance: '5s' }, /"clockTolerance"/],
    [{ secret, clockTolerance: -1 }, /"clockTolerance"/],
    [{ secret, rolesClaim: [] }, /"rolesClaim"/],
    [{ secret, rolesClaim: ['roles', 1] }, /"rolesClaim"/],
    [{ secret, requiredClaims: 'sub' }, /"requiredClaims"/],
    [{ secret, requiredClaims: [''] }, /"requiredClaims"/],
    [{ secret, requiredClaims: { client_id: undefined } }, /"requiredClaims".*"client_id"/],
    [{ secret, requiredClaims: { client_id: [] } }, /"requiredClaims".*"client_id"/],
    [{ publicKey: rsaPem, algorithms: ['RS256', 'HS256'] }, /"algorithms" has "HS256"/],
    [{ publicKey: '' }, /"publicKey" must be PEM/],
    [{ publicKey: null }, /"publicKey" must be PEM/],
    [{ publicKey: rsa.privateKey }, /"publicKey" holds a private/],
    [{ publicKey: rsa.privateKey.export({ format: 'jwk' }) }, /"publicKey" holds a private/],
    [{ publicKey: rsa.privateKey.export({ type: 'pkcs8', format: 'pem' }) }, /"publicKey" holds a private/],
    [{ publicKey: generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey }, /2048 bits/],
    [{ publicKey: generateKeyPairSync('x25519').publicKey }, /"publicKey" must be RSA/],
    [{ jwksUrl: 'keys.json' }, /"jwksUrl"/],
    [{ jwksUrl: 'file:///keys.json' }, /"jwksUrl"/],
  ];
  for (const [options, message] of cases) {
    t.throws(() => jwt(options as JwtOptions), { instanceOf: TypeError, message });
  }
});

test('jwksUrl is fetched once for many tokens, and never for a malformed one', async (t) => {
  const { keyServer, authenticate } = await withKeyServer(t);
  await refuses(t, authenticate('not-a-token'));
  await refuses(t, authenticate(await sign()));
  t.is(keyServer.requests, 0);
  const token = await keyServer.sign({ sub: 'ada' });
  await Promise.all([authenticate(token), authenticate(token)]);
  t.like(await authenticate(token), { id: 'ada' });
  t.is(keyServer.requests, 1);
});

for (const kids of [true, false]) {
  test(`a key rotated during the cool-down is accepted, ${kids ? 'with' : 'without'} kid`, async (t) => {
    const { keyServer, authenticate } = await withKeyServer(t, { kids });
    const old = await keyServer.sign({ sub: 'old' });
    await authenticate(old);
    await keyServer.rotate();
    t.like(await authenticate(await keyServer.sign({ sub: 'new' })), { id: 'new' });
    t.like(await authenticate(old), { id: 'old' });
    t.is(keyServer.requests, 2);
  });
}

test('a key rotated while a fetch is under way is accepted', async (t) => {
  const { keyServer, authenticate } = await withKeyServer(t);
  const oldKeys = JSON.stringify({ keys: keyServer.keys });
  const asked = new Promise<ServerResponse>((resolve) => (keyServer.respond = resolve));
  const first = authenticate(await keyServer.sign());
  const response = await asked;
  keyServer.respond = undefined;
  await keyServer.rotate();
  const second = authenticate(await keyServer.sign({ sub: 'new' }));
  response.end(oldKeys);
  await first;
  t.like(await second, { id: 'new' });
});

test('unknown kids share one fetch, after the cool-down', async (t) => {
  const { keyServer, authenticate } = await withKeyServer(t);
  const tokens = await Promise.all(
    Array.from({ length: 50 }, (_, index) => signWith('RS256', rsa.privateKey, `unknown-${index}`)),
  );
  const start = performance.now();
  await authenticate(await keyServer.sign());
  await Promise.all(tokens.map((token) => refuses(t, authenticate(token))));
  t.is(keyServer.requests, 2);
  t.true(performance.now() - start > 900);
});

for (const [fault, respond] of Object.entries<(response: ServerResponse) => void>({
  'answers 500': (response) => response.writeHead(500).end(),
  'answers HTML': (response) => response.end('<html>'),
  'answers other JSON': (response) => response.end('{"keys":5}'),
  'drops the connection': (response) => response.destroy(),
  'never answers': () => {},
})) {
  test(`a key server that ${fault} is unavailable until it recovers`, async (t) => {
    const { keyServer, authenticate } = await withKeyServer(t);
    const token = await keyServer.sign({ sub: 'ada' });
    keyServer.respond = respond;
    await cannotCheck(t, authenticate(token));
    keyServer.respond = undefined;
    t.like(await authenticate(token), { id: 'ada' });
  });
}

test('an unreadable published key is not blamed on the token', async (t) => {
  const { keyServer, authenticate } = await withKeyServer(t);
  keyServer.keys = [{ ...keyServer.keys[0], x: 'AA' }];
  await cannotCheck(t, authenticate(await keyServer.sign()));
});

test.serial('cached keys outlast an outage by a day', async (t) => {
  const { keyServer, authenticate } = await withKeyServer(t);
  const token = await keyServer.sign({ sub: 'ada' });
  await authenticate(token);
  await keyServer.close();
  skipAhead(t, 23 * 60 * MINUTE);
  t.like(await authenticate(token), { id: 'ada' });
  await keyServer.rotate();
  await cannotCheck(t, authenticate(await keyServer.sign()));
  skipAhead(t, 2 * 60 * MINUTE);
  await cannotCheck(t, authenticate(token));
});

test.serial('a withdrawn key stops working after ten minutes', async (t) => {
  const { keyServer, authenticate } = await withKeyServer(t);
  const token = await keyServer.sign();
  await authenticate(token);
  keyServer.keys = [];
  skipAhead(t, 11 * MINUTE);
  await refuses(t, authenticate(token));
});
