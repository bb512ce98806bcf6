import test from 'ava';
import { gate, serve } from '../support/server.js';
import { connect } from '../support/socket.js';

const typeDefs = `
  type Row {
    id: Int
    byRole: Int @authorize(roles: ["admin"])
    byContext: Int @authorize(policy: "ContextSaysAdmin")
    early: Int @authorize(roles: ["admin"], apply: VALIDATION)
    slow: Row
    rows: [Row]
  }
  type Query {
    rows: [Row]
    guardedRows: [Row] @authorize(roles: ["admin"])
    checkedRows: [Row] @authorize(policy: "ContextSaysAdmin", apply: AFTER_RESOLVER)
    userRows: [Row] @authorize
    guardedRow: Row @authorize(policy: "ContextSaysAdmin")
    row: Row
  }`;

/** Starts a query as `from`, and refreshes the token to `to` while the query waits. Gives what follows. */
async function changeMidway(t, query, { from = 'admin', to = 'guest', options = {} } = {}) {
  const held = gate();
  const seen = { closed: 0, contexts: 0 };
  const row = { id: 1, byRole: 2, byContext: 3, early: 4, rows, slow: () => held.wait().then(() => row) };
  async function* rows() {
    try {
      yield row;
      await held.wait();
      yield row;
    } finally {
      seen.closed++;
    }
  }
  const { wsUrl } = await serve(t, {
    incremental: true,
    typeDefs,
    rootValue: { rows, guardedRows: rows, checkedRows: rows, userRows: rows, guardedRow: row, row },
    authenticate: (token) => ({ id: 'ann', roles: [token], claims: {} }),
    async context({ user }) {
      seen.contexts++;
      return user.roles.includes('admin') ? { isAdmin: true } : {};
    },
    policies: { ContextSaysAdmin: async ({ context }) => context.isAdmin === true },
    ...options,
  });
  const socket = await connect(t, wsUrl, { token: from });
  socket.subscribe('1', query);
  await held.reached;
  await socket.drain();
  socket.send({ type: 'ping', payload: { token: to } });
  while ((await socket.next()).type !== 'pong');
  held.release();
  const entries = [];
  for (let message; (message = await socket.next()).type !== 'complete';)
    entries.push(...(message.payload.incremental ?? []));
  const codes = entries.flatMap(({ errors = [] }) => errors.map(({ extensions }) => extensions.code));
  return { last: entries.at(-1), codes, seen };
}

const DENIED = 'AUTH_NOT_AUTHORIZED';

test('later items lose the guarded fields when the user loses the role', async (t) => {
  const { last, codes } = await changeMidway(t, '{ rows @stream { id byRole byContext } }');
  t.deepEqual(last.items, [{ id: 1, byRole: null, byContext: null }]);
  t.deepEqual(codes, [DENIED, DENIED]);
});

test('later items gain the guarded fields when the user gains the role', async (t) => {
  const query = '{ userRows @stream { byRole byContext } }';
  const { last } = await changeMidway(t, query, { from: 'guest', to: 'admin' });
  t.deepEqual(last.items, [{ byRole: 2, byContext: 3 }]);
});

for (const query of [
  '{ guardedRows @stream { id } }',
  '{ checkedRows @stream { id } }',
  '{ guardedRow { rows @stream { id } } }',
  '{ rows @stream { early } }',
]) {
  test(`${query} ends when the user loses the role that let it begin`, async (t) => {
    const { last, codes, seen } = await changeMidway(t, query);
    t.deepEqual([last.items, codes, seen.closed], [null, [DENIED], 1]);
  });
}

test('a fragment under a guarded field is denied when the user has lost the role', async (t) => {
  const { last, codes } = await changeMidway(
    t,
    '{ guardedRow { ... @defer { slow { ... @defer { id } } } } }',
  );
  t.deepEqual([last.data, codes], [null, [DENIED]]);
});

test('a part that is under way denies the guarded fields that it reaches after the change', async (t) => {
  const { last } = await changeMidway(t, '{ row { ... @defer { slow { id byRole byContext } } } }');
  t.deepEqual(last.data, { slow: { id: 1, byRole: null, byContext: null } });
});

test('a refresh with the same rights keeps the context', async (t) => {
  const { last, seen } = await changeMidway(t, '{ guardedRows @stream { byRole } }', { to: 'admin' });
  t.deepEqual([last.items, seen.contexts], [[{ byRole: 2 }], 1]);
});

test("an operation that has a user of its own does not follow the socket's", async (t) => {
  const onRequest = (_, request) => request.setUser({ id: 'bot', roles: ['admin'], claims: {} });
  const options = { socketInterceptors: [{ onRequest }] };
  const { last } = await changeMidway(t, '{ guardedRows @stream { byRole } }', { options });
  t.deepEqual(last.items, [{ byRole: 2 }]);
});
