import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import fc from 'fast-check';
import { createPubSub } from '../../lib/index.js';
import { fuzz } from '../support/fuzz.js';
import { serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { start } from './fixture.js';

const NAMES = ['ann', 'bob', 'cy'];
const store = new AsyncLocalStorage();
const NOTE = Symbol('note');

class Notebook {
  #note;
  jot(note) {
    this.#note = note;
  }
  get jotted() {
    return this.#note;
  }
}

/** The places where code can leave a note, each with how a resolver reads it. */
const PLACES = {
  'a key on the context': [({ context }, note) => (context.note = note), (context) => context.note],
  'a symbol on the context': [({ context }, note) => (context[NOTE] = note), (context) => context[NOTE]],
  'a field on the event': [({ event }, note) => (event.note = note), (_, event) => event.note],
  'a store': [(_, note) => store.enterWith(note), () => store.getStore()],
};
const MORE_PLACES = {
  'a key that `context` made': [...PLACES['a key on the context'], () => ({ note: 'nobody' })],
  'a private field': [({ context }, note) => context.jot(note), ({ jotted }) => jotted, () => new Notebook()],
  'a map in a store': [
    (_, note) => store.getStore().set('note', note),
    () => store.getStore().get('note'),
    () => store.enterWith(new Map()),
  ],
};

for (const [place, [write, probe, context]] of Object.entries({ ...PLACES, ...MORE_PLACES })) {
  for (const asker of ['filter', 'policy']) {
    test(`a ${asker} that notes its viewer in ${place} gives each their own result`, async (t) => {
      const note = (event, context) => (write({ event, context }, context.user.id), true);
      const asks =
        asker === 'filter' ? { filter: note } : { ask: ({ parent, context }) => note(parent ?? {}, context) };
      const rig = await start(t, { probe, context, ...asks });
      const sockets = [];
      for (const name of NAMES) sockets.push(await rig.join(name, 'asked { probe }'));
      await rig.publish(1, 2);
      for (const [i, socket] of sockets.entries())
        t.deepEqual(await socket.notes(2), Array(2).fill({ probe: NAMES[i] }));
      t.like(rig.logs, [{ level: 'warn', field: 'Subscription.asked' }]);
    });
  }
}

test('members whose filter notes nothing still share, beside one whose filter does', async (t) => {
  const rig = await start(t, {
    context: ({ services }) => (store.enterWith({}), { services }),
    filter: (_, context) => context.user.id !== 'bob' || (context.redact = true),
    probe: ({ redact }, event) => (event.cached ??= 'secret') && (redact ? '***' : event.cached),
  });
  const sockets = [];
  for (const name of NAMES) sockets.push(await rig.join(name, 'shared { probe }'));
  await rig.publish(1);
  const notes = await Promise.all(sockets.map((socket) => socket.notes(1)));
  t.deepEqual(notes.flat(), [{ probe: 'secret' }, { probe: '***' }, { probe: 'secret' }]);
  t.is(rig.executions(), 2);
});

const places = [...Object.keys(PLACES), 'the arguments', 'the properties'];
const WRITES = {
  'the arguments': ({ args }, note) => args && (args.note = note),
  'the properties': ({ context }, note) => context.properties.set('note', note),
};
const READS = {
  'the arguments': (_, __, args) => args.note,
  'the properties': ({ properties }) => properties.get('note'),
  'the user': ({ user }) => user.id,
};
const viewers = fc.subarray(NAMES);
const asker = fc.record({
  writes: fc.array(fc.tuple(fc.constantFrom(...places), viewers), { maxLength: 2 }),
  denies: fc.subarray(NAMES, { maxLength: 1 }),
  waits: fc.boolean(),
});
const programs = fc.record({
  filter: fc.option(asker),
  policy: fc.option(asker),
  context: fc.record({
    writes: fc.subarray(['a key on the context', 'a store']),
    readsViewer: fc.boolean(),
    waits: fc.boolean(),
  }),
  resolver: fc.record({
    reads: fc.subarray([...places, 'the user'], { minLength: 1 }),
    writes: fc.subarray(['a key on the context', 'a store']),
    waits: fc.boolean(),
  }),
});

const write = (place, target, note) => (WRITES[place] ?? PLACES[place][0])(target, note);

/** A server that runs whichever program is current, with a socket for each viewer. */
async function startProgrammable(t, directive) {
  const pubsub = createPubSub();
  let program;
  // All subscribers hold one event, so even without @shared a note on it is sound only if nothing waits.
  const waits = (part) =>
    part.waits &&
    ![program.filter, program.policy].some((one) => one?.writes.some(([place]) => /event/.test(place)));
  const answer = (part, value) => (waits(part) ? nextTurn().then(value) : value());
  function ask(part, target) {
    const { id } = target.context.user;
    for (const [place, who] of part.writes) if (who.includes(id)) write(place, target, id);
    return answer(part, () => target.event.n !== 1 || !part.denies.includes(id));
  }
  const field = {
    subscribe: () =>
      pubsub.subscribe('t', {
        filter: program.filter ? (event, context) => ask(program.filter, { event, context }) : undefined,
      }),
    resolve(event, args, context) {
      const { reads, writes } = program.resolver;
      return answer(program.resolver, () => {
        const seen = reads.map((place) => (READS[place] ?? PLACES[place][1])(context, event, args));
        for (const place of writes) write(place, { context }, 'a resolver');
        return JSON.stringify([event.n, seen]);
      });
    },
  };
  const { server, wsUrl } = await serve(t, {
    typeDefs: `type Query { ok: Boolean }
      type Subscription { open: String ${directive}, guarded: String ${directive} @authorize(policy: "Ask") }`,
    resolvers: { Subscription: { open: field, guarded: field } },
    context(context) {
      const note = program.context.readsViewer ? context.user.id : 'anybody';
      for (const place of program.context.writes) write(place, { context }, note);
      return answer(program.context, () => ({}));
    },
    policies: {
      Ask: ({ parent, args, context }) => !parent || ask(program.policy, { event: parent, args, context }),
    },
    authenticate: (id) => ({ id, roles: [], claims: {} }),
    pubsub,
  });
  const sockets = [];
  for (const token of NAMES) sockets.push(await connect(t, wsUrl, { token }));

  return async (next) => {
    program = next;
    for (const [i, socket] of sockets.entries()) {
      socket.subscribe('1', `subscription { it: ${program.policy ? 'guarded' : 'open'} }`);
      await until(() => server.stats().subscriptions === i + 1);
    }
    for (const n of [1, 2]) await pubsub.publish('t', { n });
    const results = [];
    for (const socket of sockets) {
      do results.push((await socket.next()).payload);
      while (!results.at(-1).data.it?.startsWith('[2'));
      socket.send({ id: '1', type: 'complete' });
    }
    await until(() => server.stats().operations === 0);
    return results;
  };
}

test('whatever filters, policies, contexts and resolvers read and write, @shared changes no result', async (t) => {
  const [shared, plain] = [await startProgrammable(t, '@shared'), await startProgrammable(t, '')];
  let compared = 0;
  const property = fc.asyncProperty(programs, async (program) => {
    const [actual, expected] = await Promise.all([shared(program), plain(program)]);
    compared++;
    return JSON.stringify(actual) === JSON.stringify(expected);
  });
  await fc.assert(property, fuzz);
  t.is(compared, fuzz.numRuns);
});
