import test from 'ava';
import { GraphQLError } from 'graphql';
import { ask, start } from '../socket/fixture.js';
import { post } from '../support/server.js';
import { connect } from '../support/socket.js';

const advising = (http, more) => new GraphQLError('No.', { extensions: { ...more, http } });
const FORMS = {
  record: { 'Retry-After': '30' },
  Map: new Map([['retry-after', '30']]),
  Headers: new Headers({ 'retry-after': '30' }),
};

for (const [form, headers] of Object.entries(FORMS)) {
  test(`extensions.http sets the status and headers from a ${form}, and no client sees it`, async (t) => {
    const error = advising({ status: 429, headers }, { code: 'SLOW' });
    for (const options of [{ run: () => error }, { context: () => Promise.reject(error) }]) {
      const { url, wsUrl } = await start(t, options);
      for (const accept of ['application/json', 'application/graphql-response+json']) {
        const answer = await post(url, '{ run }', { accept });
        t.deepEqual([answer.status, answer.headers.get('retry-after')], [429, '30']);
        t.deepEqual(answer.body.errors[0].extensions, { code: 'SLOW' });
      }
      const { errors, failed } = await ask(await connect(t, wsUrl), '{ run }');
      t.deepEqual((errors ?? failed)[0].extensions, { code: 'SLOW' });
    }
  });
}

test('the highest status wins, and a batch keeps its own', async (t) => {
  const statuses = [404, 503, 401, 404];
  const { url } = await start(t, { batching: true, run: () => advising({ status: statuses.shift() }) });
  t.is((await post(url, '{ a: run b: run c: run }')).status, 503);
  const batch = await post(url, [{ query: '{ run }' }], { accept: 'application/json' });
  t.is(batch.status, 200);
  t.deepEqual(Object.keys(batch.body[0].errors[0]), ['message', 'locations', 'path']);
});

test('formatError may add it', async (t) => {
  const formatError = (error) => ({ ...error, extensions: { http: { status: 422 } } });
  const { status, text } = await post((await start(t, { formatError })).url, '{ nope }');
  t.deepEqual([status, text.includes('http')], [422, false]);
});

test('a status or header that cannot be sent is logged and left out', async (t) => {
  const faults = [
    { status: 99 },
    { status: '500' },
    { headers: { a: 'b\r\nSet-Cookie: c' } },
    { headers: { 'content-length': '1' } },
  ];
  const { url, logs } = await start(t, { run: () => advising(faults[logs.length]) });
  for (let i = 1; i <= faults.length; i++) {
    const { status, headers, body } = await post(url, '{ run }');
    t.deepEqual(
      [status, headers.has('set-cookie'), body.errors[0].message, logs.length],
      [200, false, 'No.', i],
    );
  }
});
