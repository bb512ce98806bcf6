import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { sign } from '../support/tokens.js';
import { failureOf, live, nextData, nextEvent, SAID, start } from './fixture.js';

test('wrong options throw, by name', (t) => {
  for (const wrong of [
    { encoding: 'cbor' },
    { token: 5 },
    { onGap: true },
    { url: '' },
    { webSocketImpl: {} },
  ]) {
    const options = { url: 'ws://127.0.0.1/graphql', webSocketImpl: WebSocket, ...wrong };
    t.throws(() => createClient(options as never), { message: new RegExp(`"${Object.keys(wrong)[0]}"`) });
  }
});

test('msgpack carries the same values as JSON, in binary frames', async (t) => {
  const { connect } = await start(t);
  const value = { at: new Date(0), gone: undefined, list: [2 ** 40, -0.5, null, NaN, 'ñ😀'] };
  const client = connect({ encoding: 'msgpack' });
  const results = client.iterate({
    query: 'query ($value: Json) { echo(value: $value) }',
    variables: { value },
  });
  const [socket] = await nextEvent<[WebSocket]>(client, 'opened');
  const binary = new Set<boolean>();
  socket.on('message', (_, isBinary) => binary.add(isBinary));
  t.deepEqual(await nextData(results), { echo: JSON.parse(JSON.stringify(value)) });
  t.is(socket.protocol, 'graphql-transport-ws+msgpack');
  t.deepEqual([...binary], [true]);
});

test('msgpack keeps the replacer and the reviver', async (t) => {
  const client = (await start(t)).connect({
    encoding: 'msgpack',
    jsonMessageReplacer: (_, value) => (typeof value === 'bigint' ? String(value) : value),
    jsonMessageReviver: (key, value) => (key === 'echo' ? BigInt(value) : value),
  });
  const payload = { query: 'query ($value: Json) { echo(value: $value) }', variables: { value: 5n } };
  t.deepEqual(await nextData(client.iterate(payload)), { echo: 5n });
});

test('iterate ends with its source, and throws its errors', async (t) => {
  const client = (await start(t)).connect();
  const seen = [];
  for await (const { data } of client.iterate({ query: 'subscription { twice }' })) seen.push(data);
  t.deepEqual(seen, [{ twice: 1 }, { twice: 2 }]);
  t.like(await failureOf(client.iterate({ query: '{ nope }' })), [
    { extensions: { code: 'GRAPHQL_VALIDATION_FAILED' } },
  ]);
});

test('returning an iterator ends a waiting read, and the lazy socket', async (t) => {
  const client = (await start(t)).connect();
  const results = client.iterate(SAID);
  await live(client);
  const waiting = results.next();
  const closed = nextEvent(client, 'closed');
  await results.return!();
  t.true((await waiting).done);
  t.is((await closed)[0].code, 1000);
});

test('dispose completes subscriptions, and fails unanswered mutations and later operations', async (t) => {
  const { connect, slowCalled } = await start(t);
  const client = connect();
  const subscription = client.iterate(SAID);
  const mutation = client.iterate({ query: 'mutation { slow }' });
  await slowCalled();
  await client.dispose();
  t.true((await subscription.next()).done);
  await t.throwsAsync(mutation.next(), { code: 'MUTATION_INTERRUPTED' });
  await t.throwsAsync(client.iterate(SAID).next(), { message: /disposed/ });
});

for (const [state, event, fault] of [
  ['connected', 'connected', undefined],
  ['about to connect', 'connecting', undefined],
  ['waiting to retry', 'error', 'refuse'],
  ['on a dead link', 'connected', 'swallow'],
] as const) {
  test(`dispose leaves no timer or socket when ${state}`, async (t) => {
    const { url, proxy } = await start(t, {
      socketInterceptors: [{ onRequest: () => void (fault === 'swallow' && proxy.swallow()) }],
    });
    if (fault === 'refuse') proxy.refuse();
    const program = `
      import WebSocket from 'ws';
      import { createClient } from '${import.meta.resolve('../../lib/client/index.js')}';
      const token = () => '${await sign({ sub: 'ada' }, { expiresIn: 3600 })}';
      const client = createClient({ url: '${url}', webSocketImpl: WebSocket, token, lazyCloseTimeout: 1e6 });
      const reached = new Promise((resolve) => client.on('${event}', resolve));
      client.iterate(${JSON.stringify(SAID)});
      await reached;
      ${event === 'connecting' ? '' : 'await new Promise((resolve) => setTimeout(resolve, 50));'}
      await client.dispose();
      await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
      console.log(process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length);`;
    const flags = ['--input-type=module', '--eval', program];
    const { stdout } = await promisify(execFile)(process.execPath, flags, { timeout: 25_000 });
    t.is(stdout.trim(), '0');
  });
}
