import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import * as Sentry from '@sentry/node';
import { GraphQLError } from 'graphql';
import { createPubSub } from 'molinillo';
import { barrier, serve } from './app.js';

const IDS = Array.from({ length: 100 }, (_, i) => `u${i}`);
const typeDefs = `
  type Query { broken: String, refused: String }
  type Subscription { own: String, shared: String @shared }`;

function fail(id) {
  throw new Error(`Broken for ${id}`);
}

/** Half of the users ask over HTTP and half on sockets, all at once. */
const askAll = ({ http, socket }, query) =>
  Promise.all(IDS.map((id, i) => (i % 2 ? http : socket)(id, query)));

const filing = (event) => [event.exception.values[0].value, event.user?.id];
const assertFiledByUser = (events) =>
  assert.deepEqual(events.map(filing).sort(), IDS.map((id) => [`Broken for ${id}`, id]).sort());

/** The tests, for a Sentry that has been started. */
export function testUsers(sent, options = {}) {
  for (const engine of ['uws', 'node']) {
    describe(`on the ${engine} engine`, () => {
      const start = (t, app) => serve(t, { engine, typeDefs, ...options, ...app });
      testOperations(sent, start);
      testSubscriptions(sent, start);
    });
  }
}

function testOperations(sent, start) {
  test("a resolver's error has its own user, tags and breadcrumbs", async (t) => {
    const all = barrier(IDS.length);
    async function broken(_, __, { user }) {
      Sentry.addBreadcrumb({ category: 'app', message: user.id });
      await all();
      fail(user.id);
    }
    const answers = await askAll(await start(t, { resolvers: { Query: { broken } } }), 'query Q { broken }');
    for (const [{ errors }] of answers) assert.equal(errors[0].message, 'Unexpected error.');
    const events = await sent('event');
    assertFiledByUser(events);
    for (const { user, tags, breadcrumbs } of events) {
      assert.deepEqual([tags['graphql.kind'], tags['graphql.operation']], ['query', 'Q']);
      const own = breadcrumbs.filter(({ category }) => category === 'app').map(({ message }) => message);
      assert.deepEqual(own, [user.id]);
    }
  });

  test("so has one that a pool's callback delivers from another user's operation", async (t) => {
    const waiting = [];
    const broken = (_, __, { user }) => ({
      then(_, reject) {
        waiting.push(() => reject(new Error(`Broken for ${user.id}`)));
        if (waiting.length === IDS.length) setImmediate(() => waiting.forEach((call) => call()));
      },
    });
    await askAll(await start(t, { resolvers: { Query: { broken } } }), '{ broken }');
    assertFiledByUser(await sent('event'));
  });

  test('so has one of the context function', async (t) => {
    const all = barrier(IDS.length);
    await askAll(await start(t, { context: ({ user }) => all().then(() => fail(user.id)) }), '{ broken }');
    assertFiledByUser(await sent('event'));
  });

  test('so has one of a deferred field', async (t) => {
    const all = barrier(IDS.length);
    const broken = (_, __, { user }) => all().then(() => fail(user.id));
    const served = await start(t, { incremental: true, resolvers: { Query: { broken } } });
    for (const parts of await askAll(served, '{ refused ... @defer { broken } }')) assert(parts.length > 1);
    assertFiledByUser(await sent('event'));
  });

  test("a visitor's or an interceptor's error has no user, and a client's mistake is not filed", async (t) => {
    const hook = ({ method }, { query }) =>
      void (query === 'hook' && fail(`the hook of ${method ?? 'a socket'}`));
    const { http, socket } = await start(t, {
      httpInterceptors: [{ onCreate: hook }],
      socketInterceptors: [{ onRequest: hook }],
      resolvers: { Query: { broken: () => fail('a visitor'), refused: () => new GraphQLError('No.') } },
    });
    for (const query of ['{ refused }', '{ unknown }', 'hook'])
      for (const ask of [http, socket]) assert((await ask('ann', query))[0].errors);
    await http(undefined, '{ broken }');
    assert.deepEqual((await sent('event')).map(filing).sort(), [
      ['Broken for a visitor', undefined],
      ['Broken for the hook of POST', undefined],
      ['Broken for the hook of a socket', undefined],
    ]);
  });
}

function testSubscriptions(sent, start) {
  /** Has one more user publish one event to all the others, and gives what each of them got. */
  async function publishTo(t, field, resolve) {
    const pubsub = createPubSub();
    const subscribe = () => pubsub.subscribe('news');
    const served = await start(t, {
      pubsub,
      resolvers: {
        Query: { refused: () => pubsub.publish('news', {}) },
        Subscription: { [field]: { subscribe, resolve } },
      },
    });
    const answers = askAll(served, `subscription { ${field} }`);
    while (served.server.stats().subscriptions < IDS.length) await sleep(5);
    await served.http('publisher', '{ refused }');
    while (served.server.stats().deliveries < IDS.length) await sleep(5);
    await served.server.close();
    for (const [{ errors }] of await answers) assert.equal(errors[0].message, 'Unexpected error.');
    assert.deepEqual(served.warnings, []);
  }

  test("an event's error has its subscriber's user, not its publisher's", async (t) => {
    await publishTo(t, 'own', (_, __, { user }) => nextTurn().then(() => fail(user.id)));
    assertFiledByUser(await sent('event'));
  });

  test("a shared event's error is filed once, with no user", async (t) => {
    let executions = 0;
    await publishTo(t, 'shared', () => fail(`execution ${++executions}`));
    assert.deepEqual((await sent('event')).map(filing), [['Broken for execution 1', undefined]]);
  });

  test("a subscribe resolver's error has its user", async (t) => {
    const all = barrier(IDS.length);
    const subscribe = (_, __, { user }) => all().then(() => fail(user.id));
    await askAll(
      await start(t, { resolvers: { Subscription: { own: { subscribe } } } }),
      'subscription { own }',
    );
    assertFiledByUser(await sent('event'));
  });

  test("an async iterator's error has no user", async (t) => {
    const all = barrier(IDS.length);
    async function* subscribe(_, __, { user }) {
      yield { own: 'first' };
      await all();
      fail(user.id);
    }
    await askAll(
      await start(t, { resolvers: { Subscription: { own: { subscribe } } } }),
      'subscription { own }',
    );
    assert.deepEqual(
      (await sent('event')).map((event) => event.user?.id),
      IDS.map(() => undefined),
    );
  });
}
