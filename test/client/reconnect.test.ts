import test from 'ava';
import { failureOf, live, nextData, nextEvent, SAID, start } from './fixture.js';

test('it outlasts more refused connections than the stock client would', async (t) => {
  const { connect, proxy } = await start(t);
  proxy.refuse();
  const client = connect({ retryWait: async (retries) => void (retries === 10 && proxy.release()) });
  t.deepEqual(await nextData(client.iterate({ query: '{ echo(value: 1) }' })), { echo: 1 });
  t.is(proxy.refused, 11);
});

test('shouldRetry overrides the default', async (t) => {
  const { connect, proxy } = await start(t);
  proxy.refuse();
  t.like(await failureOf(connect({ shouldRetry: () => false }).iterate(SAID)), { type: 'error' });
  t.is(proxy.refused, 1);
});

function closingOnce(code: number) {
  let requests = 0;
  const onRequest = (session) => void (requests++ === 0 && session.close(code, 'Once'));
  return { socketInterceptors: [{ onRequest }] };
}

for (const code of [1001, 1013, 4403, 4408]) {
  test(`close code ${code} is retried`, async (t) => {
    const client = (await start(t, closingOnce(code))).connect();
    const closed = nextEvent(client, 'closed');
    t.deepEqual(await nextData(client.iterate({ query: '{ echo(value: 1) }' })), { echo: 1 });
    t.is((await closed)[0].code, code);
  });
}

for (const code of [4400, 4500]) {
  test(`close code ${code} is fatal`, async (t) => {
    const client = (await start(t, closingOnce(code))).connect();
    t.is((await failureOf(client.iterate(SAID))).code, code);
  });
}

test('a link that has gone silent is replaced', async (t) => {
  const { connect, proxy, say } = await start(t);
  const client = connect({ keepAlive: 100 });
  const results = client.iterate(SAID);
  await live(client);
  proxy.connections[0].swallow();
  await say('missed');
  t.is((await nextEvent(client, 'closed'))[0].code, 4499);
  t.deepEqual(await nextData(results), { said: 'missed' });
});

test('a quiet link that answers pings is kept', async (t) => {
  const client = (await start(t)).connect({ keepAlive: 500, lazy: false });
  let closes = 0;
  client.on('closed', () => closes++);
  for (let pongs = 0; pongs < 8; pongs++) await nextEvent(client, 'pong');
  t.is(closes, 0);
});

test('an unanswered query is sent again', async (t) => {
  const { connect, proxy, slowCalled, openGate } = await start(t);
  const results = connect().iterate({ query: 'mutation M { slow } query Q { slow }', operationName: 'Q' });
  await slowCalled();
  proxy.cut();
  openGate();
  t.deepEqual(await nextData(results), { slow: 2 });
});

for (const [kind, payload] of Object.entries({
  mutation: { query: '# query\nfragment F on Mutation { slow } mutation { ...F }' },
  'persisted id': { query: '', documentId: 'slow' },
})) {
  test(`an unanswered ${kind} fails and is not sent again`, async (t) => {
    const { connect, proxy, slowCalled, slowCalls } = await start(t, {
      documents: { slow: 'mutation { slow }' },
    });
    const client = connect();
    const results = client.iterate(payload);
    await slowCalled();
    proxy.cut();
    await t.throwsAsync(results.next(), { code: 'MUTATION_INTERRUPTED', message: /may have run/ });
    await nextData(client.iterate({ query: '{ me }' }));
    t.is(slowCalls(), 1);
  });
}

test('a mutation that was not yet sent waits for the connection', async (t) => {
  const { connect, proxy, openGate } = await start(t);
  openGate();
  const client = connect();
  const results = client.iterate({ query: 'mutation { slow }' });
  await nextEvent(client, 'opened');
  proxy.cut();
  t.deepEqual(await nextData(results), { slow: 1 });
});

test('unsubscribing inside next does not stop later reconnects', async (t) => {
  const { connect, proxy, say } = await start(t);
  const client = connect();
  const results = client.iterate(SAID);
  await live(client);
  await new Promise<void>((complete, error) => {
    const unsubscribe = client.subscribe({ query: '{ me }' }, { next: () => unsubscribe(), error, complete });
  });
  proxy.cut();
  await say('missed');
  t.deepEqual(await nextData(results), { said: 'missed' });
});
