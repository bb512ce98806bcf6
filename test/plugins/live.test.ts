import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { until } from '../support/server.js';
import { denied, start } from './fixture.js';

const NOTE = 'query @live { note { text } }';

test('a group executes once inside a plugin that does not look at the viewer', async (t) => {
  let executions = 0;
  const plugin = {
    async execute(_, next) {
      executions++;
      const result = await next();
      result.data.note.text += '!';
      return result;
    },
  };
  const { open, edit } = await start(t, [plugin]);
  const members = [await open(NOTE, 'ann'), await open(NOTE, 'bob')];
  for (const member of members) t.deepEqual(await member.data(), { note: { text: 'first!' } });
  executions = 0;
  await edit('second');
  for (const member of members) t.deepEqual(await member.data(), { note: { text: 'second!' } });
  t.is(executions, 1);
});

for (const order of ['ann bob', 'bob ann']) {
  test(`a guard that reads the viewer holds for each member of a group (${order})`, async (t) => {
    const guard = {
      async execute({ contextValue }, next) {
        const result = await next();
        if (contextValue.user.id !== 'ann') result.data.note.text = 'hidden';
        return result;
      },
    };
    const { open, edit } = await start(t, [guard]);
    const sockets = {};
    for (const name of order.split(' ')) {
      sockets[name] = await open(NOTE, name);
      t.is((await sockets[name].data()).note.text, name === 'ann' ? 'first' : 'hidden');
    }
    await edit('second');
    t.is((await sockets.ann.data()).note.text, 'second');
    t.deepEqual(await sockets.bob.drain(), []);
  });
}

test("a plugin sees each member's @perViewer fields", async (t) => {
  const plugin = {
    async execute(_, next) {
      const { data } = await next();
      return { data: { note: { ...data.note, mine: data.note.mine.toUpperCase() } } };
    },
  };
  const { open, edit } = await start(t, [plugin]);
  const query = 'query @live { note { text mine } }';
  const [ann, bob] = [await open(query, 'ann'), await open(query, 'bob')];
  await Promise.all([ann.data(), bob.data()]);
  await edit('second');
  t.deepEqual(await ann.data(), { note: { text: 'second', mine: 'ANN' } });
  t.deepEqual(await bob.data(), { note: { text: 'second', mine: 'BOB' } });
});

for (const socketInterceptors of [[], [{ onResult() {} }]]) {
  test(`an answer without next ends every member, even an equal one (${socketInterceptors.length} onResult)`, async (t) => {
    const cache = new Map();
    const plugin = { execute: (_, next) => cache.get('note') ?? next() };
    const { open, edit, server } = await start(t, [plugin], { socketInterceptors });
    const extensions = { patches: true };
    const members = [
      await open(NOTE, 'ann'),
      await open(NOTE, 'bob'),
      await open(NOTE, 'cy', { extensions }),
    ];
    for (const member of members) await member.data();
    cache.set('note', { data: { note: { text: 'first' } } });
    await edit('second');
    for (const member of members) t.like(await member.take(2), [{ type: 'next' }, { type: 'complete' }]);
    await until(() => server.stats().subscriptions === 0);
  });
}

test('a guard that throws for a later execution ends the live query', async (t) => {
  let isLocked = false;
  const plugin = {
    execute(_, next) {
      if (isLocked) throw denied();
      return next();
    },
  };
  const { open, edit } = await start(t, [plugin]);
  const members = [await open(NOTE, 'ann'), await open(NOTE, 'bob')];
  for (const member of members) await member.data();
  isLocked = true;
  await edit('second');
  for (const member of members)
    t.like(await member.next(), { type: 'error', payload: [{ message: 'Not for you.' }] });
});

test('a guard that reads a variable which the query does not declare holds for a joiner', async (t) => {
  const guard = {
    execute: (args, next) => (args.variableValues.key === 'right' ? next() : { errors: [denied()] }),
  };
  const { open } = await start(t, [guard]);
  t.truthy(await (await open(NOTE, 'ann', { variables: { key: 'right' } })).data());
  t.is(await (await open(NOTE, 'bob', { variables: { key: 'wrong' } })).data(), undefined);
});

test('a guard that does not read the viewer is asked for a joiner', async (t) => {
  let isLocked = false;
  const guard = { execute: (_, next) => (isLocked ? { errors: [denied()] } : next()) };
  const { open } = await start(t, [guard], { live: { maxAge: 60_000 } });
  t.truthy(await (await open(NOTE, 'ann')).data());
  isLocked = true;
  t.is(await (await open(NOTE, 'bob')).data(), undefined);
});

for (const answer of [{ errors: [denied()] }, { data: { note: { text: 'cached' } } }]) {
  test(`a joiner that gets ${Object.keys(answer)} without next leaves its group live`, async (t) => {
    const answers = [];
    const plugin = { execute: (_, next) => answers.pop() ?? next() };
    const { open, edit } = await start(t, [plugin], { live: { maxAge: 0, throttle: 0 } });
    const ann = await open(NOTE, 'ann');
    await ann.data();
    answers.push(answer);
    const bob = await open(NOTE, 'bob');
    t.like(await bob.take(2), [{ type: 'next' }, { type: 'complete' }]);
    await edit('second');
    t.deepEqual(await ann.data(), { note: { text: 'second' } });
  });
}

test('a joiner whose resolver refuses leaves its group live, also without plugins', async (t) => {
  const { open, edit, db } = await start(t, [], { live: { maxAge: 0, throttle: 0 } });
  const ann = await open(NOTE, 'ann');
  await ann.data();
  Object.defineProperty(db, 'text', {
    get() {
      throw denied();
    },
  });
  t.deepEqual(await (await open(NOTE, 'bob')).data(), { note: null });
  Object.defineProperty(db, 'text', { value: 'first', writable: true });
  await edit('second');
  t.deepEqual(await ann.data(), { note: { text: 'second' } });
});

test('a guard that reads a store which aroundExecution has entered holds for each member', async (t) => {
  const viewers = new AsyncLocalStorage();
  const guard = { execute: (_, next) => (viewers.getStore() === 'ann' ? next() : { errors: [denied()] }) };
  const aroundExecution = ({ base }, run) => viewers.run(base.user.id, run);
  const { open, edit } = await start(t, [guard], { aroundExecution });
  const ann = await open(NOTE, 'ann');
  await ann.data();
  t.is(await (await open(NOTE, 'bob')).data(), undefined);
  await edit('second');
  t.deepEqual(await ann.data(), { note: { text: 'second' } });
});
