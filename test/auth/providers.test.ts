import { inspect } from 'node:util';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { jwt } from '../../lib/index.js';
import { post, serve } from '../support/server.js';
import { connect } from '../support/socket.js';
import { secret, sign } from '../support/tokens.js';
import { chat, heard, refresh } from './chat.js';
import { bearer, run } from './transports.js';

const ANONYMOUS = 'AUTH_NOT_AUTHENTICATED';
const HASURA = 'https://hasura.io/jwt/claims';

/** `seenAs` gives what a bare `@authorize` makes of a header, and checks that sockets agree with HTTP. */
async function guarded(t, authenticate, options = {}) {
  const served = await serve(t, {
    typeDefs: 'type Query { me: String @authorize }',
    resolvers: { Query: { me: (_, args, { user }) => user.id ?? 'a user' } },
    authenticate,
    ...options,
  });
  async function seenAs(authorization) {
    const { status, body } = await post(served.url, '{ me }', { authorization });
    if (status !== 200) return status;
    const seen = body.data.me ?? body.errors[0].extensions.code;
    for (const socket of [
      await connect(t, served.wsUrl, { authorization }),
      await connect(t, served.wsUrl, undefined, { headers: { authorization } }),
    ]) {
      t.is((await run(socket, { query: '{ me }' })).data.me, body.data.me);
    }
    return seen;
  }
  return { ...served, seenAs };
}

const WRAPPERS = {
  alone: (verify) => verify,
  'in a function': (verify) => async (token) => await verify(token),
  'in a function that adds a role': (verify) => async (token) => ({ ...(await verify(token)), roles: ['a'] }),
  'in a function that keeps only the id': (verify) => async (token) => ({ id: (await verify(token)).id }),
};

for (const [name, wrap] of Object.entries(WRAPPERS)) {
  test(`a token for visitors is anonymous, with jwt() ${name}`, async (t) => {
    const { seenAs } = await guarded(t, wrap(jwt({ secret })));
    for (const [claims, expected] of [
      [{ iss: 'supabase', ref: 'abc', role: 'anon' }, ANONYMOUS],
      [{ role: 'anon', sub: '' }, ANONYMOUS],
      [{ role: 'web_anon' }, ANONYMOUS],
      [{ roles: ['Anonymous'] }, ANONYMOUS],
      [{ role: 'authenticated', sub: 'ada' }, 'ada'],
      [{ role: 'anon', sub: 'ada' }, 'ada'],
      [{ role: 'service_role' }, 'a user'],
      [{ roles: ['anonymous', 'editor'] }, 'a user'],
      [{ userId: 7 }, 'a user'],
      [{ role: 'anon', exp: 1 }, 401],
    ]) {
      t.is(await seenAs(`Bearer ${await sign(claims)}`), expected, inspect(claims));
    }
    t.is(await seenAs(`Bearer ${await sign({ role: 'anon' })}x`), 401);
  });

  test(`another scheme than Bearer is anonymous, with jwt() ${name}`, async (t) => {
    const { seenAs } = await guarded(t, wrap(jwt({ secret })));
    const token = await sign({ sub: 'ada' });
    for (const header of [
      'Basic YTpi',
      'basic  YTpi',
      'Negotiate YII=',
      'Digest username="a", realm="b"',
      'AWS4-HMAC-SHA256 Credential=a/b, Signature=c',
      `DPoP ${token}`,
    ]) {
      t.is(await seenAs(header), ANONYMOUS, header);
    }
    for (const header of ['Bearer Basic YTpi', `Bearer Bearer ${token}`, `${token} x`, 'bad']) {
      t.is(await seenAs(header), 401, header);
    }
  });
}

test('a token for visitors is anonymous whatever rolesClaim names', async (t) => {
  const { seenAs } = await guarded(t, jwt({ secret, rolesClaim: [HASURA, 'x-hasura-allowed-roles'] }));
  t.is(await seenAs(await sign({ role: 'anon' })), ANONYMOUS);
  t.is(await seenAs(await sign({ [HASURA]: { 'x-hasura-allowed-roles': ['anonymous'] } })), ANONYMOUS);
  t.is(await seenAs(await sign({ [HASURA]: { 'x-hasura-allowed-roles': ['anonymous', 'user'] } })), 'a user');
});

test('a token for visitors signs nobody in through setUser or a refresh', async (t) => {
  const verify = jwt({ secret });
  const token = await sign({ role: 'anon' });
  const signIn = async (target) => target.setUser(await verify(token));
  const { seenAs } = await guarded(t, undefined, {
    httpInterceptors: [{ onCreate: (_, request) => signIn(request) }],
    socketInterceptors: [{ onConnect: signIn }],
  });
  t.is(await seenAs(''), ANONYMOUS);

  const { wsUrl } = await guarded(t, verify);
  const socket = await connect(t, wsUrl, { token: await sign({ sub: 'ada' }) });
  t.regex((await refresh(socket, token)).error, /same user id/);
});

test('a custom authenticate gets other schemes whole, and refuses by returning nothing', async (t) => {
  const { seenAs } = await guarded(t, (token) => (token === 'Basic YTpi' ? { id: 'a' } : undefined));
  t.is(await seenAs('Basic YTpi'), 'a');
  t.is(await seenAs('Basic other'), 401);
  t.is(await seenAs(await sign({ role: 'anon' })), 401);
});

test('requiredClaims refuses a token that lacks a claim', async (t) => {
  const { seenAs } = await guarded(t, jwt({ secret, requiredClaims: ['sub', 'org.id'] }));
  t.is(await seenAs(await sign({ sub: 'ada', org: { id: 0 } })), 'ada');
  for (const claims of [{ role: 'anon' }, { sub: 'ada', org: { id: null } }, { sub: '', org: { id: 1 } }]) {
    t.is(await seenAs(await sign(claims)), 401);
  }
});

test("requiredClaims pins a Cognito token's client, and the log names what failed", async (t) => {
  const requiredClaims = { client_id: ['web-client', 'app-client'], token_use: 'access', verified: true };
  const { seenAs, logs } = await guarded(t, jwt({ secret, requiredClaims }));
  const good = { sub: 'ada', client_id: 'app-client', token_use: 'access', verified: true };
  t.is(await seenAs(await sign(good)), 'ada');
  for (const change of [{ client_id: 'other-client' }, { token_use: undefined }, { verified: 'true' }]) {
    t.is(await seenAs(await sign({ ...good, ...change })), 401);
  }
  t.deepEqual(
    logs.map(({ claim }) => claim),
    ['client_id', 'token_use', 'verified'],
  );
  t.notRegex(inspect(logs), /-client|ada/);
});

test('a failed claim is logged once, and an expired or forged token not at all', async (t) => {
  const verify = jwt({ secret, issuer: 'our-pool', audience: 'web-client' });
  const { url, logs } = await guarded(t, (token) =>
    verify(token).catch((originalError) => Promise.reject(new GraphQLError('No.', { originalError }))),
  );
  const noAudience = await sign({ iss: 'our-pool', client_id: 'web-client' });
  const expired = await sign({ iss: 'our-pool', aud: 'web-client', exp: 1 });
  const foreign = await sign({ iss: 'their-pool', aud: 'web-client' });
  for (const token of [expired, `${foreign}x`, noAudience, noAudience, foreign]) {
    t.is((await post(url, '{ me }', bearer(token))).status, 401);
  }
  t.is(logs.length, 2);
  t.regex(logs[0].message, /"aud" is missing.*requiredClaims/);
  t.regex(logs[1].message, /"iss"/);
  t.notRegex(inspect(logs), /-client|-pool/);
});

test('roles are found where each provider puts them', async (t) => {
  const allowed = { 'x-hasura-allowed-roles': ['a'] };
  for (const [rolesClaim, claims, roles] of [
    ['scp', { scp: 'read write' }, ['read', 'write']],
    ['scope', { scope: ' read  write read' }, ['read', 'write']],
    [['ext', 'scope'], { ext: { scope: 'read write' } }, ['read', 'write']],
    ['scp', { scp: ['read', 'former admin'] }, ['read', 'former admin']],
    ['scp', { scp: '' }, []],
    ['groups', { groups: 'former admin' }, ['former admin']],
    ['scope.role', { scope: { role: 'former admin' } }, ['former admin']],
    ['cognito:groups', { 'cognito:groups': ['a'] }, ['a']],
    [`${HASURA}.x-hasura-allowed-roles`, { [HASURA]: allowed }, ['a']],
    [`${HASURA}.x-hasura-allowed-roles`, { [HASURA]: JSON.stringify(allowed) }, ['a']],
    [[HASURA, 'x-hasura-allowed-roles'], { [HASURA]: allowed }, ['a']],
    ['resource_access.my.app.roles', { resource_access: { my: {}, 'my.app': { roles: ['a'] } } }, ['a']],
    ['a.b.c', { 'a.b': {}, a: { b: { c: 'a' } } }, ['a']],
    [['a.b'], { a: { b: 'a' } }, []],
    ['a.b', { a: '{ not JSON' }, []],
    ['constructor.name', {}, []],
  ]) {
    t.deepEqual((await jwt({ secret, rolesClaim })(await sign(claims))).roles, roles, inspect(rolesClaim));
  }
});

test('a refresh admits subscriptions again only for claims that can carry rights', async (t) => {
  const { listen, opened, say } = await chat(t, { authenticate: jwt({ secret }) });
  async function readmits(name, others = {}) {
    const socket = await listen(await sign({ sub: 'ada', ...others, [name]: 'one' }));
    const before = opened.length;
    t.deepEqual(await refresh(socket, await sign({ sub: 'ada', ...others, [name]: 'two' })), {
      expiresAt: null,
    });
    await say('hello');
    t.is((await heard(socket)).data.said.text, 'hello');
    return opened.length > before;
  }
  for (const name of ['uti', 'rh', 'aio', 'nonce', 'at_hash', 'c_hash', 'origin_jti']) {
    t.false(await readmits(name), name);
  }
  t.false(await readmits('event_id', { token_use: 'access' }));
  for (const name of ['event_id', 'scp', 'tid', 'sid', 'acr', 'amr', 'aal', 'fva', 'ipaddr', 'org_id']) {
    t.true(await readmits(name), name);
  }
});
