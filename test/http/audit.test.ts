import test from 'ava';
import { serverAudits } from 'graphql-http';
import { createServer } from '../../lib/index.js';

/** These want `application/json` for a missing or wildcard Accept, as the specification did before 2025. */
const WANT_LEGACY = ['47DE', '80D8'];

for (const legacy of [false, true]) {
  const server = createServer({ typeDefs: 'type Query { a: Int }', responseFormatter: { legacy } });
  const { url } = await server.listen({ port: 0 });
  test.after.always(`close, legacy: ${legacy}`, () => server.close());

  for (const [index, { id, name, fn }] of serverAudits({ url }).entries()) {
    test(`${legacy ? 'legacy' : 'default'} ${index}: ${id} ${name}`, async (t) => {
      const { status, reason, response } = await fn();
      if (legacy || !WANT_LEGACY.includes(id)) t.is(status, 'ok', reason);
      else t.is(response.headers.get('content-type'), 'application/graphql-response+json; charset=utf-8');
    });
  }
}
