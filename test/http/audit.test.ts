import test from 'ava';
import { serverAudits } from 'graphql-http';
import { startServer } from '../support/server.js';

/** These want `application/json` for a missing or wildcard Accept, as the specification did before 2025. */
const WANT_LEGACY = ['47DE', '80D8'];

const start = async (legacy) => ({
  legacy,
  ...(await startServer({
    typeDefs: 'type Query { a: Int }',
    responseFormatter: { legacy },
  })),
});

for (const { legacy, url, stop } of [await start(false), await start(true)]) {
  test.after.always(`close, legacy: ${legacy}`, stop);

  for (const [index, { id, name, fn }] of serverAudits({ url }).entries()) {
    test(`${legacy ? 'legacy' : 'default'} ${index}: ${id} ${name}`, async (t) => {
      const { status, reason, response } = await fn();
      if (legacy || !WANT_LEGACY.includes(id)) t.is(status, 'ok', reason);
      else t.is(response.headers.get('content-type'), 'application/graphql-response+json; charset=utf-8');
    });
  }
}
