import test from 'ava';
import { GraphQLError } from 'graphql';
import { ask, listen, startConnected } from '../socket/fixture.js';
import { codeOf, onEachTransport } from './transports.js';

const AT_RUN = { locations: [{ line: 1, column: 3 }], path: ['run'] };
const MASKED = { message: 'Unexpected error.', extensions: { code: 'INTERNAL_SERVER_ERROR' } };

onEachTransport('a fault of the request has a stable code, no data and no log', async (t, setUp) => {
  const { send, logs } = await setUp();
  const cases = [
    ['BAD_REQUEST', { query: '' }],
    ['BAD_REQUEST', 'query A { hello } query B { hello }'],
    ['BAD_REQUEST', { query: '{ hello }', operationName: 'Missing' }],
    ['GRAPHQL_PARSE_FAILED', '{ hello'],
    ['GRAPHQL_VALIDATION_FAILED', '{ nope }'],
    ['BAD_USER_INPUT', { query: 'query ($a: Boolean!) { hello @skip(if: $a) }', variables: { a: 1 } }],
    ['PERSISTED_QUERY_NOT_FOUND', { documentId: 'missing' }],
  ];
  for (const [code, payload] of cases) {
    const result = await send(payload);
    t.is(codeOf(result), code);
    t.deepEqual(Object.keys(result), ['errors']);
  }
  t.deepEqual(logs, []);
});

onEachTransport('a GraphQLError reaches the client as it was thrown', async (t, setUp) => {
  const extensions = { code: 'MINE', details: { n: 1 } };
  const errors = [
    new GraphQLError('Plain.'),
    new GraphQLError('Coded.', { extensions, originalError: new Error('secret') }),
  ];
  const { send, logs } = await setUp({ run: () => Promise.reject(errors.shift()) });
  t.deepEqual(await send('{ run }'), { errors: [{ message: 'Plain.', ...AT_RUN }], data: { run: null } });
  t.deepEqual((await send('{ run }')).errors, [{ message: 'Coded.', ...AT_RUN, extensions }]);
  t.deepEqual(logs, []);
});

onEachTransport('anything else is logged and masked', async (t, setUp) => {
  let thrown;
  const { send, logs } = await setUp({ run: () => Promise.reject(thrown) });
  const coded = Object.assign(new Error('secret'), { extensions: { secret: 1 } });
  for (thrown of [new Error('secret'), coded, 'secret', { message: 'secret' }, undefined]) {
    t.deepEqual(await send('{ run }'), { errors: [{ ...MASKED, ...AT_RUN }], data: { run: null } });
    t.is(logs.length, 1);
    t.like(logs.pop(), { level: 'error', path: ['run'], ...(thrown instanceof Error && { err: thrown }) });
  }
});

onEachTransport('maskErrors: false shows the message, but no stack', async (t, setUp) => {
  const { send, logs } = await setUp({ maskErrors: false, run: () => Promise.reject(new Error('Shown')) });
  t.deepEqual((await send('{ run }')).errors, [{ ...MASKED, ...AT_RUN, message: 'Shown' }]);
  t.is(logs.length, 1);
});

onEachTransport('errors that would print a value are masked', async (t, setUp) => {
  const { send, logs } = await setUp({
    typeDefs: `enum E { A } type T { a: Int } union U = T
      type Query { int: Int, id: ID, enum: E, union: U, named: U, list: [Int] }`,
    resolvers: {},
    rootValue: {
      int: 'secret',
      id: { secret: 1 },
      enum: 'secret',
      union: { secret: 1 },
      named: { __typename: 'secret' },
      list: 'secret',
    },
  });
  const { errors } = await send('{ int id enum union { __typename } named { __typename } list }');
  t.like(errors, Array(6).fill(MASKED));
  t.is(logs.length, 6);
});

test("a subscription's errors are masked: of its subscribe step, its source and its events", async (t) => {
  const sources = [() => Promise.reject(new Error('secret')), () => ({ secret: 1 }), failing];
  async function* failing() {
    yield Promise.reject(new Error('secret'));
  }
  const { socket, pubsub, logs } = await startConnected(t, {
    subscribe: () => sources.shift()(),
    resolve: () => Promise.reject(new Error('secret')),
  });
  for (let i = 0; i < 3; i++) t.like((await ask(socket, 'subscription { custom }')).failed, [MASKED]);
  await listen(socket, '1');
  await pubsub.publish('t', 1);
  t.like(await socket.next(), { type: 'next', payload: { errors: [MASKED], data: { events: null } } });
  t.is(logs.length, 4);
});

onEachTransport('one broken resolver under a long list does not flood the log', async (t, setUp) => {
  const { send, logs } = await setUp({
    typeDefs: 'type Query { list: [Int] }',
    resolvers: { Query: { list: () => Array.from({ length: 50 }, () => new Error('broken')) } },
  });
  t.is((await send('{ list }')).errors.length, 50);
  t.is(logs.length, 10);
});

onEachTransport('formatError gets each error after masking, with what was thrown', async (t, setUp) => {
  const thrown = new RangeError('secret');
  const { send } = await setUp({
    run: () => Promise.reject(thrown),
    formatError: (formatted, error) =>
      error === thrown ? { message: `${formatted.message} Sorry.` } : undefined,
  });
  t.deepEqual((await send('{ run }')).errors, [{ message: 'Unexpected error. Sorry.' }]);
  t.is(codeOf(await send('{ nope }')), 'GRAPHQL_VALIDATION_FAILED');
});

onEachTransport('formatError cannot change what the next client is told', async (t, setUp) => {
  const { send } = await setUp({
    formatError(formatted) {
      formatted.extensions.code += '!';
      formatted.locations[0].line++;
    },
  });
  for (const query of ['{ nope }', '{ hello']) t.deepEqual(await send(query), await send(query));
});

onEachTransport('an error that cannot be formatted or written is masked', async (t, setUp) => {
  const run = () => new GraphQLError('secret', { extensions: { n: 1n } });
  for (const formatError of [undefined, () => 'secret', () => JSON.parse('secret')]) {
    const { send, logs } = await setUp({ run, formatError });
    t.deepEqual((await send('{ run }')).errors, [{ ...MASKED, ...AT_RUN }]);
    t.is(logs.length, 1);
  }
});

onEachTransport('a formatError that rejects does not end the process', async (t, setUp) => {
  const { send } = await setUp({ formatError: () => Promise.reject(new Error('async')) });
  t.like((await send('{ nope }')).errors, [MASKED]);
});

onEachTransport('a logger keeps its `this`, and one that throws fails nothing', async (t, setUp) => {
  const logger = {
    calls: [],
    warn() {},
    error(details, message) {
      this.calls.push([details.err.message, typeof message]);
      throw new Error('as this test means it to');
    },
  };
  const { send } = await setUp({ logger, run: () => new Error('broken') });
  t.like(await send('{ run hello }'), { errors: [MASKED], data: { hello: 'world' } });
  t.deepEqual(logger.calls, [['broken', 'string']]);
});
