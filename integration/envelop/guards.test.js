import assert from 'node:assert/strict';
import { test } from 'node:test';
import { useGenericAuth } from '@envelop/generic-auth';
import { useRateLimiter } from '@envelop/rate-limiter';
import { EnvelopArmorPlugin } from '@escape.tech/graphql-armor';
import { envelop } from 'molinillo/envelop';
import { onEachTransport, serve } from './serve.js';

const UNAUTHORIZED = 'Unauthorized field or type';
const auth = (options) => [
  envelop([useGenericAuth({ mode: 'protect-granular', resolveUserFn: ({ user }) => user, ...options })]),
];
const limiter = () => [envelop([useRateLimiter({ identifyFn: ({ user }) => user.id })])];

onEachTransport('generic-auth gives resolvers the user, and refuses a stranger', async (start) => {
  const { ask, db } = await start(auth(), { incremental: true });
  assert.deepEqual(await ask('{ me }', 'ann'), { data: { me: 'ann' } });
  for (const query of ['{ me }', 'query @live { me }', '{ book { id } ... @defer { me } }']) {
    const { data, errors } = await ask(query);
    assert.deepEqual([data, errors[0].message], [null, UNAUTHORIZED]);
  }
  assert.equal(db.reads, 0);
});

onEachTransport('generic-auth can leave out only the fields that it refuses', async (start) => {
  const { ask } = await start(auth({ rejectUnauthenticated: false }));
  assert.deepEqual((await ask('{ me book { id } }', 'ann')).data, { me: 'ann', book: { id: '1' } });
  const { data, errors } = await ask('{ me book { id } }');
  assert.deepEqual([data, errors[0].message], [{ me: null, book: { id: '1' } }, UNAUTHORIZED]);
});

test("generic-auth's status is the response's", async (t) => {
  assert.equal((await (await serve(t, auth())).post('{ me }')).status, 401);
});

test('generic-auth guards each member of a shared subscription and live query', async (t) => {
  const { socket, transports, subscribed } = await serve(t, auth());
  const [ann, bob] = ['ann', 'bob'].map((user) => socket('subscription { mine }', user));
  await subscribed(2);
  assert.equal((await socket('subscription { mine }')()).errors[0].message, UNAUTHORIZED);
  await transports.HTTP('mutation { rename(title: "Emma") { id } }');
  assert.deepEqual([(await ann()).data.mine, (await bob()).data.mine], ['Emma for ann', 'Emma for bob']);

  for (const user of ['ann', 'bob']) assert.equal((await socket('query @live { me }', user)()).data.me, user);
  assert.equal((await socket('query @live { me }')()).errors[0].message, UNAUTHORIZED);
});

onEachTransport('the rate limiter refuses a user who is over the limit, and no other', async (start) => {
  const { ask } = await start(limiter());
  for (let run = 0; run < 2; run++)
    assert.deepEqual(await ask('{ limited }', 'ann'), { data: { limited: 'yes' } });
  const { data, errors } = await ask('{ limited }', 'ann');
  assert.deepEqual([data, errors[0].message], [undefined, 'Too many for ann.']);
  assert.deepEqual(await ask('{ limited }', 'bob'), { data: { limited: 'yes' } });
});

test('the rate limiter counts across transports, and sets its header', async (t) => {
  const { post, socket } = await serve(t, limiter());
  await socket('{ limited }', 'ann')();
  await socket('query @live { limited }', 'ann')();
  assert.equal((await post('{ limited }', 'ann')).headers.get('retry-after'), '1h');
});

onEachTransport('Armor refuses documents that the server would run, and hides suggestions', async (start) => {
  const armor = EnvelopArmorPlugin({ maxDepth: { n: 3 }, maxAliases: { n: 1 }, maxTokens: { n: 20 } });
  const { ask, db } = await start([envelop([armor])]);
  for (const [query, message, code] of [
    ['{ book { sequel { sequel { id } } } }', /depth limit of 3/, 'GRAPHQL_VALIDATION_FAILED'],
    ['{ a: book { id } b: book { id } }', /Aliases limit of 1/, 'GRAPHQL_VALIDATION_FAILED'],
    [`{ book { ${'id '.repeat(20)}} }`, /Token limit of 20/, 'GRAPHQL_PARSE_FAILED'],
    ['{ boo }', /"Query"\. \[Suggestion hidden\]$/, 'GRAPHQL_VALIDATION_FAILED'],
  ]) {
    // The second request finds the document in the server's cache.
    for (let run = 0; run < 2; run++) {
      const { data, errors } = await ask(query);
      assert.match(errors[0].message, message);
      assert.deepEqual([data, errors[0].extensions.code], [undefined, code]);
    }
  }
  assert.equal(db.reads, 0);
  assert.deepEqual(await ask('{ book { id } }'), { data: { book: { id: '1' } } });
});

test('Armor guards a subscription', async (t) => {
  const { socket } = await serve(t, [envelop([EnvelopArmorPlugin({ maxAliases: { n: 0 } })])]);
  assert.match((await socket('subscription { a: renamed }')()).errors[0].message, /Aliases limit of 0/);
});
