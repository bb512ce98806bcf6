import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';

test("a joiner's good result reaches the members that show an error", async (t) => {
  let isDown = true;
  const a = () => (isDown ? Promise.reject(new Error('down')) : 1);
  const typeDefs = 'type Query { a: Int @shared }';
  const { wsUrl } = await serve(t, { typeDefs, rootValue: { a }, pubsub: createPubSub(), live: true });
  const [member, joiner] = [await connect(t, wsUrl), await connect(t, wsUrl)];
  member.subscribe('1', 'query @live { a }');
  t.truthy((await member.next()).payload.errors);
  isDown = false;
  joiner.subscribe('1', 'query @live { a }');
  for (const socket of [joiner, member]) t.deepEqual((await socket.next()).payload, { data: { a: 1 } });
});
