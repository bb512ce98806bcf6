import { EventEmitter, on } from 'node:events';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { createServer } from '../../lib/index.js';
import { bearer, streams } from '../auth/transports.js';
import { codeOf } from '../realtime/fixture.js';
import { gate, post, until } from '../support/server.js';
import { INVALIDATIONS, start } from './fixture.js';

const GUARDED = 'query @live { guarded { title } }';

function revoke(rig, name) {
  rig.db.members.delete(name);
  return rig.pubsub.invalidate(`Member:${name}`);
}

test('ADMISSION is checked at the start and not for each result, so the group stays shared', async (t) => {
  const rig = await start(t);
  const sockets = [await rig.watch(GUARDED, 'ann'), await rig.watch(GUARDED, 'bob')];
  await rig.rename(1, 'Mended');
  for (const socket of sockets) t.is(await socket.titles(), 'Mended,Issue 2,Issue 3');
  t.deepEqual([rig.db.reads, rig.db.policyCalls, rig.logs], [2, 2, []]);
  t.like(await (await rig.open(GUARDED, 'eve')).next(), {
    type: 'error',
    payload: [{ path: ['guarded'], extensions: { code: 'AUTH_NOT_AUTHORIZED' } }],
  });
});

test('in a plain operation it is BEFORE_RESOLVER, and so it is where the root type is reached again', async (t) => {
  const rig = await start(t, {
    typeDefs: 'type Query { self: Query, secret: Int @authorize(policy: "member", apply: ADMISSION) }',
    resolvers: { Query: { self: () => ({}), secret: () => 7 } },
  });
  t.deepEqual((await post(rig.url, '{ secret }', bearer('ann'))).body, { data: { secret: 7 } });
  t.like((await post(rig.url, 'query @live { secret }', bearer('eve'))).body, { data: { secret: null } });
  t.like((await rig.watch('query @live { self { secret } }', 'eve')).first, {
    data: { self: { secret: null } },
  });
});

test('below the root it stops the start-up', (t) => {
  const typeDefs = 'type Query { t: T } type T { a: Int @authorize(apply: ADMISSION) }';
  t.throws(() => createServer({ typeDefs }), { message: /T\.a cannot apply ADMISSION/ });
});

for (const [name, subscribe] of Object.entries(streams)) {
  test(`invalidating the policy's key revokes access, and disturbs nobody else (${name})`, async (t) => {
    const rig = await start(t);
    const bob = await rig.watch(GUARDED, 'bob');
    const ann = subscribe(t, rig, 'ann', { query: GUARDED });
    await ann.next();
    await Promise.all([revoke(rig, 'ann'), rig.rename(1, 'Secret')]);
    t.is(codeOf({ payload: (await ann.next()).value }), 'AUTH_NOT_AUTHORIZED');
    t.is(await bob.titles(), 'Secret,Issue 2,Issue 3');
    t.is(rig.db.policyCalls, 3);
  });
}

test('a result that was under way when the key was invalidated is not sent', async (t) => {
  const held = gate();
  const rig = await start(t, { afterRead: () => (rig.db.reads > 1 ? held.wait() : undefined) });
  const ann = await rig.watch(GUARDED);
  await rig.rename(1, 'Secret');
  await held.reached;
  void revoke(rig, 'ann');
  held.release();
  t.is((await ann.next()).type, 'error');
});

test("a revocation between the policy's read and its dependsOn is not missed", async (t) => {
  const held = gate();
  const rig = await start(t, { beforeVerdict: held.wait });
  const ann = await rig.open(GUARDED);
  await held.reached;
  await revoke(rig, 'ann');
  held.release();
  t.is((await ann.next()).type, 'error');
});

test('a gap in the broker admits everybody again', async (t) => {
  const rig = await start(t);
  const [ann, bob] = [await rig.watch(GUARDED, 'ann'), await rig.watch(GUARDED, 'bob')];
  rig.db.members.delete('ann');
  rig.broker.lose(INVALIDATIONS);
  t.is(codeOf(await ann.next()), 'AUTH_NOT_AUTHORIZED');
  await rig.rename(1, 'Mended');
  t.is(await bob.titles(), 'Mended,Issue 2,Issue 3');
});

test('new rights are checked again', async (t) => {
  const rig = await start(t);
  const ann = await rig.watch(GUARDED);
  rig.db.members.delete('ann');
  ann.send({ type: 'ping', payload: { token: 'ann:other' } });
  t.truthy((await ann.take(2)).find(({ type }) => type === 'error'));
});

const emitter = new EventEmitter().setMaxListeners(0);
const SOURCES = {
  'a log': (pubsub) => pubsub.subscribe('t'),
  'the latest': (pubsub) => pubsub.subscribe('t', { latest: (n) => n }),
  "another library's iterator": () => on(emitter, 't'),
};

for (const [name, open] of Object.entries(SOURCES)) {
  test.serial(`${name} is sent nothing while \`subscribe\` decides again, and loses nothing`, async (t) => {
    const held = gate();
    let isHeld = false;
    let requests = 0;
    const rig = await start(t, {
      socketInterceptors: [{ onRequest: () => void requests++ }],
      async custom(pubsub, { user, dependsOn }) {
        dependsOn(`Member:${user.id}`);
        if (isHeld) await held.wait();
        if (!rig.db.members.has(user.id)) throw new GraphQLError('Not a member.');
        return open(pubsub);
      },
    });
    const publish = (n) => (emitter.emit('t', n), rig.pubsub.publish('t', n));
    const ann = await rig.open('subscription { custom }');
    await until(() => rig.server.stats().subscriptions === 1);

    isHeld = true;
    await Promise.all([rig.pubsub.invalidate('Member:ann'), publish(1), publish(2)]);
    t.deepEqual(await ann.quiet(), []);
    held.release();
    await publish(3);
    t.deepEqual(
      (await ann.take(3)).flatMap(({ payload }) => payload.data.custom),
      [1, 2, 3],
    );
    t.is(requests, 1);

    await Promise.all([revoke(rig, 'ann'), publish(4)]);
    t.like(await ann.next(), { type: 'error', payload: [{ message: 'Not a member.' }] });
    t.deepEqual([emitter.listenerCount('t'), [...rig.broker.topics]], [0, [INVALIDATIONS]]);
  });
}

test('a generator that checks in its own body is ended, since only a new one would check again', async (t) => {
  const rig = await start(t, {
    async *custom(pubsub, { dependsOn }) {
      dependsOn('Member:ann');
      yield* pubsub.subscribe('t');
    },
  });
  const ann = await rig.open('subscription { custom }');
  await until(() => rig.broker.topics.has('t'));
  await Promise.all([rig.pubsub.invalidate('Member:ann'), rig.pubsub.publish('t', 1)]);
  t.is(codeOf(await ann.next()), 'SUBSCRIPTION_CHANGED');
});
