import test from 'ava';
import { overLegacySocket } from '../legacy/fixture.js';
import { connect } from '../support/socket.js';
import { chat, tokenFor } from './chat.js';
import { follow, streams } from './transports.js';

const member = tokenFor('ann', ['member']);

for (const [name, subscribe] of Object.entries({ ...streams, 'legacy socket': overLegacySocket })) {
  const start = (t, served, token, selection) =>
    follow(subscribe(t, served, token, { query: `subscription { ${selection} }` }));

  test(`${name}: a denied subscription never opens its source`, async (t) => {
    const served = await chat(t, { policies: { Asked: async ({ args }) => args.room === 'lobby' } });
    for (const [token, selection, error] of [
      [undefined, 'members { text }', 'AUTH_NOT_AUTHENTICATED members'],
      [tokenFor('gus'), 'said: members { text }', 'AUTH_NOT_AUTHORIZED said'],
      [tokenFor('gus'), '... on Subscription { early { text } }', 'AUTH_NOT_AUTHORIZED'],
      [member, 'asked(room: "attic") { text }', 'AUTH_NOT_AUTHORIZED asked'],
    ]) {
      const next = start(t, served, token, selection);
      t.deepEqual(await next(), { errors: [error] });
      t.is(await next(), undefined);
    }
    t.deepEqual(served.opened, []);
  });

  test(`${name}: each event is checked again, cold and compiled`, async (t) => {
    let allowed = true;
    const served = await chat(t, { policies: { Asked: () => allowed } });
    const next = start(t, served, member, 'asked { text secret }');
    await served.live();
    for (let i = 0; i < 14; i++) {
      allowed = i % 2 === 1;
      await served.say('hi');
      t.deepEqual(
        await next(),
        allowed
          ? { data: { asked: { text: 'hi', secret: null } }, errors: ['AUTH_NOT_AUTHORIZED asked.secret'] }
          : { data: { asked: null }, errors: ['AUTH_NOT_AUTHORIZED asked'] },
      );
    }
  });

  test(`${name}: a VALIDATION policy that stops allowing ends the subscription`, async (t) => {
    let allowed = true;
    const served = await chat(t, {
      typeDefs: `type Query { a: Int } type Subscription { n: Int @authorize(policy: "Asked", apply: VALIDATION) }`,
      resolvers: { Subscription: { n: { subscribe: () => served.pubsub.subscribe('chat') } } },
      policies: { Asked: async () => allowed },
    });
    const next = start(t, served, member, 'n');
    await served.live();
    await served.say({ n: 1 });
    t.deepEqual(await next(), { data: { n: 1 } });
    allowed = false;
    await served.say({ n: 2 });
    t.deepEqual(await next(), { errors: ['AUTH_NOT_AUTHORIZED n'] });
    t.is(await next(), undefined);
  });
}

test('on a socket a denial is an error message, and the socket stays', async (t) => {
  const socket = await connect(t, (await chat(t)).wsUrl);
  socket.subscribe('s', 'subscription { members { text } }');
  t.like(await socket.next(), { id: 's', type: 'error' });
  t.deepEqual(await socket.drain(), []);
});

test('a second root field cannot ride in behind an open one', async (t) => {
  const served = await chat(t);
  const socket = await connect(t, served.wsUrl);
  socket.subscribe(
    's',
    'subscription ($on: Boolean = true) { said { text } members @include(if: $on) { text } }',
  );
  t.like(await socket.next(), { id: 's', type: 'error' });
  t.deepEqual(served.opened, []);
});
