// check-package.js copies this into an app that has the package installed. It follows a live query through one change.
import assert from 'node:assert/strict';
import { createPubSub, createServer } from 'molinillo';
import { createClient } from 'molinillo/client';
import WebSocket from 'ws';

const issues = Array.from({ length: 20 }, (_, id) => ({ id, title: 'Broken' }));
const pubsub = createPubSub();
const server = createServer({
  typeDefs: 'type Issue { id: Int!, title: String! } type Query { issues: [Issue!]! @shared }',
  resolvers: { Query: { issues: () => issues } },
  pubsub,
  live: true,
});
const { url } = await server.listen({ port: 0 });
const client = createClient({ url: url.replace('http', 'ws'), webSocketImpl: WebSocket, patches: true });
const results = client.iterate({ query: 'query @live { issues { id title } }' });

const { value: before } = await results.next();
assert.deepEqual(before.data, { issues });
issues[7].title = 'Mended';
await pubsub.invalidate('Issue:7');
const { value: after } = await results.next();
assert.deepEqual(after.data, { issues });
assert.equal(after.data.issues[0], before.data.issues[0], 'The second result was no patch.');

await client.dispose();
await server.close();
