import { buildHTTPExecutor } from '@graphql-tools/executor-http';
import test from 'ava';
import { EventSource } from 'eventsource';
import { parse } from 'graphql';
import { createClient } from 'graphql-sse';
import { create, host } from '../engine/fixture.js';
import { until } from '../support/server.js';
import { start, withParams } from './fixture.js';

const SAID = 'subscription { said }';

/** The codes of the errors that Hive Gateway's executor reads from a subgraph. */
async function errorsSeenByGateway(endpoint, method) {
  const results = await buildHTTPExecutor({ endpoint, method, fetch })({ document: parse(SAID) });
  const codes = [];
  for await (const { errors } of results) codes.push(...errors.map(({ extensions }) => extensions.code));
  return codes;
}

for (const method of ['POST', 'GET']) {
  test(`a gateway that reads SSE by ${method} is told of a drain`, async (t) => {
    const { url, server, subscribers } = await start(t);
    const seen = errorsSeenByGateway(url, method);
    await subscribers(1);
    await server.close();
    t.deepEqual(await seen, ['SERVER_CLOSING']);
  });

  test(`a gateway that subscribes by ${method} during a drain is told of it`, async (t) => {
    const { server } = create(t);
    const { origin } = await host(t, server.handler);
    await server.close();
    t.deepEqual(await errorsSeenByGateway(origin, method), ['SERVER_CLOSING']);
  });
}

test('graphql-sse and EventSource come back after a drain, and show no result for it', async (t) => {
  const [first, second] = [await start(t), await start(t)];
  let { url } = first;
  const results = [];
  const client = createClient({ url: () => url, retry: async () => {} });
  t.teardown(() => client.dispose());
  const keep = (result) => results.push(result);
  client.subscribe({ query: SAID }, { next: keep, error: keep, complete() {} });
  const source = new EventSource(url, {
    async fetch(_, init) {
      const response = await fetch(withParams(url, { query: SAID }), init);
      const retrySoon = new TransformStream({
        start: (stream) => stream.enqueue(Buffer.from('retry: 1\n\n')),
      });
      return new Response(response.body.pipeThrough(retrySoon), response);
    },
  });
  t.teardown(() => source.close());
  for (const type of ['next', 'message']) source.addEventListener(type, ({ data }) => keep(JSON.parse(data)));
  await first.subscribers(2);
  url = second.url;
  await first.server.close();
  await second.subscribers(2);
  await second.say('a');
  await until(() => results.length >= 2);
  t.deepEqual(results, Array(2).fill({ data: { said: 'a' } }));
});
