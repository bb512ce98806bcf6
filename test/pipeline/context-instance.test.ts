import test from 'ava';
import { start } from '../socket/fixture.js';
import { gate, post } from '../support/server.js';
import { codeOf, onEachTransport } from './transports.js';

const authenticate = (id) => ({ id, roles: [], claims: {} });

class Counter {
  #secret = 'kept';
  count = 0;
  note = 'none';
  get secret() {
    return this.#secret;
  }
  set secret(value) {
    this.#secret = value;
  }
  async add(step) {
    await null;
    return `${this.#secret} ${(this.count += step)}`;
  }
}

onEachTransport('an instance keeps its methods, accessors, private fields and class', async (t, setUp) => {
  const { send } = await setUp({
    context: () => new Counter(),
    async run(context) {
      const { add, secret } = context;
      context.secret = 'changed';
      context.count = 10;
      return [
        secret,
        await add(1),
        context.count,
        context instanceof Counter,
        context.user,
        { ...context }.note,
      ];
    },
  });
  for (let run = 0; run < 10; run++)
    t.deepEqual((await send('{ run }')).data.run, ['kept', 'changed 11', 11, true, null, 'none']);
});

onEachTransport('an instance may not bring a user of its own', async (t, setUp) => {
  const context = () => Object.assign(new Counter(), { user: { id: 'admin' } });
  const { send } = await setUp({ authenticate, context, run: () => t.fail() });
  t.is(codeOf(await send('{ run }')), 'INTERNAL_SERVER_ERROR');
});

test('one instance that all operations get carries nothing from one user to another', async (t) => {
  const held = gate();
  const only = new Counter();
  const { url } = await start(t, {
    authenticate,
    context: ({ user }) => Object.assign(only, { viewer: user.id }),
    async run(context) {
      const found = [context.note, context.added];
      context.note = context.added = context.user.id;
      if (context.user.id === 'ann') await held.wait();
      return [...found, context.user.id, context.viewer, context.note, context.secret];
    },
  });
  const as = async (id) => (await post(url, '{ run }', { authorization: `Bearer ${id}` })).body.data.run;
  const ann = as('ann');
  await held.reached;
  for (const id of ['bob', 'cy']) t.deepEqual(await as(id), ['none', null, id, id, id, 'kept']);
  held.release();
  t.deepEqual(await ann, ['none', null, 'ann', 'ann', 'ann', 'kept']);
  t.false('user' in only);
});
