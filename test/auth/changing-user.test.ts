import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { settled } from '../http/fixture.js';
import { codeOf, onEachTransport } from '../pipeline/transports.js';
import { next, start } from '../socket/fixture.js';
import { gate } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';

const ann = (more) => ({ id: 'ann', roles: [], claims: {}, ...more });

test('a user who is disconnected while onConnect looks up their cookie is refused', async (t) => {
  const held = gate();
  const { server, wsUrl } = await start(t, {
    socketInterceptors: [
      { onConnect: (session, { id }) => held.wait().then(() => session.setUser(ann({ id }))) },
    ],
  });
  const [hers, his] = [await openSocket(t, wsUrl), await openSocket(t, wsUrl)];
  hers.send({ type: 'connection_init', payload: { id: 'ann' } });
  his.send({ type: 'connection_init', payload: { id: 'bob' } });
  await Promise.all([hers.drain(), his.drain()]);
  await server.disconnectUser('ann');
  held.release();
  t.is((await his.next()).type, 'connection_ack');
  await t.throwsAsync(hers.next(), { message: /4403/ });
  await t.notThrowsAsync(connect(t, wsUrl, { id: 'ann' }));
});

onEachTransport('so is one whose operation has yet to be given its user', async (t, setUp) => {
  const held = gate();
  const { server, send } = await setUp({
    intercept: [(request) => held.wait().then(() => request.setUser(ann()))],
  });
  const answer = send('{ run }');
  await held.reached;
  await server.disconnectUser('ann');
  held.release();
  t.is(codeOf(await answer), 'AUTH_NOT_AUTHENTICATED');
  t.deepEqual(await send('{ run }'), { data: { run: 'ran' } });
});

async function startRestless(t, change) {
  let calls = 0;
  const started = await start(t, {
    resolve: (_, { properties }) => properties.get('kept'),
    socketInterceptors: [
      {
        async onRequest(session, request) {
          if (++calls > 200) throw new Error('It does not settle.');
          await sleep(calls % 3);
          request.setProperty('kept', 'yes');
          session.setUser(ann(change(calls)));
        },
      },
    ],
  });
  const socket = await connect(t, started.wsUrl);
  for (const id of ['1', '2', '3']) {
    socket.subscribe(id, 'subscription { events }');
    await settled(() => calls);
  }
  return { ...started, socket, calls };
}

test('an onRequest that sets other claims each time settles, and the subscriptions go on', async (t) => {
  const { socket, pubsub, calls } = await startRestless(t, (at) => ({ claims: { at } }));
  t.true(calls < 20, `${calls} calls`);
  await pubsub.publish('t', 0);
  t.deepEqual(
    await socket.take(3),
    ['1', '2', '3'].map((id) => next(id, { events: 'yes' })),
  );
});

test('one that sets other roles each time ends subscriptions, rather than run them unchecked', async (t) => {
  const { socket } = await startRestless(t, (at) => ({ roles: [`role ${at}`] }));
  t.is(codeOf({ errors: (await socket.next()).payload }), 'SUBSCRIPTION_CHANGED');
});
