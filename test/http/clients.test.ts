import { createHash } from 'node:crypto';
import { ApolloClient, ApolloLink, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { BatchHttpLink } from '@apollo/client/link/batch-http';
import { PersistedQueryLink } from '@apollo/client/link/persisted-queries';
import test from 'ava';
import { EventSource } from 'eventsource';
import { createClient } from 'graphql-sse';
import { lastValueFrom, toArray } from 'rxjs';
import { gate, until } from '../support/server.js';
import { start, withParams } from './fixture.js';

function sseClient(t, url) {
  const client = createClient({ url, retryAttempts: 0 });
  t.teardown(() => client.dispose());
  return client;
}

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

const apollo = (...links) => new ApolloClient({ link: ApolloLink.from(links), cache: new InMemoryCache() });

/** A fetch that notes each request's method and status. */
function recording(calls) {
  return async (url, init) => {
    const response = await fetch(url, init);
    calls.push(`${init.method} ${response.status}`);
    return response;
  };
}

test('graphql-sse runs every kind of operation, and gets errors as results', async (t) => {
  const client = sseClient(t, (await start(t)).url);
  const run = (query) => collect(client.iterate({ query }));
  t.deepEqual(await run('{ hello }'), [{ data: { hello: 'world' } }]);
  t.deepEqual(await run('mutation { add(text: "a") }'), [{ data: { add: ['a'] } }]);
  t.deepEqual(await run('subscription { count(to: 2) }'), [{ data: { count: 1 } }, { data: { count: 2 } }]);
  t.like(await run('subscription { nope }'), [
    { errors: [{ extensions: { code: 'GRAPHQL_VALIDATION_FAILED' } }] },
  ]);
});

test('graphql-sse gets live events, and frees the source when it stops', async (t) => {
  const { url, say, subscribers } = await start(t, { history: {} });
  const results = sseClient(t, url).iterate({ query: 'subscription { said }' });
  const first = results.next();
  await subscribers(1);
  await say('a');
  t.deepEqual((await first).value, { data: { said: 'a' } });
  await results.return();
  await subscribers(0);
});

test('graphql-sse reads a stream that has cursors', async (t) => {
  const { url, say } = await start(t, { history: {} });
  const results = sseClient(t, url).iterate({ query: 'subscription { said }', extensions: { resume: true } });
  t.is(typeof (await results.next()).value.extensions.cursor, 'string');
  await say('a');
  t.like((await results.next()).value, { data: { said: 'a' } });
  await results.return();
});

test('the eventsource package misses nothing when it drops before its first event', async (t) => {
  const { url, say, subscribers } = await start(t, { history: {} });
  const away = gate();
  let connections = 0;
  /** The first connection ends after the first cursor, and asks for a quick return. */
  async function dropping(target, init) {
    if (connections++ > 0) return away.wait().then(() => fetch(target, init));
    const response = await fetch(target, init);
    let text = 'retry: 1\n\n';
    for await (const chunk of response.body) if (/id: .*\n\n/s.test((text += Buffer.from(chunk)))) break;
    return new Response(text, response);
  }
  const source = new EventSource(withParams(url, { query: 'subscription { said }' }), { fetch: dropping });
  t.teardown(() => source.close());
  const seen = [];
  for (const type of ['next', 'message']) source.addEventListener(type, ({ data }) => seen.push(data));
  await away.reached;
  await subscribers(0);
  await say('missed');
  away.release();
  await subscribers(1);
  await say('live');
  await until(() => seen.at(-1)?.includes('live'));
  t.deepEqual(seen, ['{"data":{"said":"missed"}}', '{"data":{"said":"live"}}']);
});

test("Apollo's batch link gets each result from one request", async (t) => {
  const { url } = await start(t, { batching: true });
  const calls = [];
  // The link never clears its timer, which holds the process for the whole interval.
  const client = apollo(
    new BatchHttpLink({ uri: url, batchMax: 3, batchInterval: 500, fetch: recording(calls) }),
  );
  const results = await Promise.allSettled(
    ['{ hello }', '{ broken }', '{ echo(text: "a") }'].map((text) => client.query({ query: gql(text) })),
  );
  t.like(results, [
    { value: { data: { hello: 'world' } } },
    { reason: { message: 'Broken.' } },
    { value: { data: { echo: 'a' } } },
  ]);
  t.deepEqual(calls, ['POST 200']);
});

test("Apollo's persisted-query link teaches a document once, then sends only its hash", async (t) => {
  const { url } = await start(t, { automaticPersistedQueries: true });
  const calls = [];
  const sha256 = (text) => createHash('sha256').update(text).digest('hex');
  const client = apollo(
    new PersistedQueryLink({ sha256, useGETForHashedQueries: true }),
    new HttpLink({ uri: url, fetch: recording(calls) }),
  );
  for (let i = 0; i < 2; i++) {
    t.like(await client.query({ query: gql('{ hello }'), fetchPolicy: 'no-cache' }), {
      data: { hello: 'world' },
    });
  }
  t.deepEqual(calls, ['GET 200', 'POST 200', 'GET 200']);
});

test("Apollo's HTTP link reads multipart subscriptions, and their errors", async (t) => {
  const client = apollo(new HttpLink({ uri: (await start(t)).url }));
  const run = (text) => lastValueFrom(client.subscribe({ query: gql(text) }).pipe(toArray()));
  t.deepEqual(await run('subscription { count(to: 2) }'), [{ data: { count: 1 } }, { data: { count: 2 } }]);
  t.like(await run('subscription { count(to: 1, thenThrow: true) }'), [
    { data: { count: 1 } },
    { error: { message: 'The source broke.' } },
  ]);
  t.like(await run('subscription { nope }'), [
    { error: { errors: [{ extensions: { code: 'GRAPHQL_VALIDATION_FAILED' } }] } },
  ]);
  t.like(await run('subscription ($to: Int!) { count(to: $to) }'), [
    { error: { errors: [{ extensions: { code: 'BAD_USER_INPUT' } }] } },
  ]);
});

test("Apollo's HTTP link gets a live event without waiting for the next", async (t) => {
  const { url, say, subscribers } = await start(t);
  const results = [];
  let arrive;
  const arrived = new Promise((resolve) => (arrive = resolve));
  const subscription = apollo(new HttpLink({ uri: url }))
    .subscribe({ query: gql('subscription { said }') })
    .subscribe((result) => arrive(results.push(result)));
  await subscribers(1);
  await say('a');
  await arrived;
  subscription.unsubscribe();
  await subscribers(0);
  t.deepEqual(results, [{ data: { said: 'a' } }]);
});
