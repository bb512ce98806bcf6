import test from 'ava';
import { getLocation, GraphQLError, GraphQLScalarType, print } from 'graphql';
import { mayReadInfo } from '../../lib/schema/resolver-parameters.js';
import { post, serve } from '../support/server.js';

const HOT = 12;

function annotate(_, { note }, __, info) {
  if (note) info.fieldNodes[0].note = note;
  return note === undefined ? 'unread' : (info.fieldNodes[0].note ?? 'none');
}

const WRAPPERS = {
  'a rest parameter': (parent, ...rest) => annotate(parent, ...rest),
  'a destructured rest parameter': (parent, args, ...[context, info]) =>
    annotate(parent, args, context, info),
  'a default value': (parent, args, context = {}, info) => annotate(parent, args, context, info),
  arguments: function (parent, args) {
    // eslint-disable-next-line prefer-rest-params
    return annotate(parent, args, arguments[2], arguments[3]);
  },
  'a bound function': ((parent, ...rest) => annotate(parent, ...rest)).bind(null),
  'a proxy': new Proxy((parent) => parent, { apply: (_, __, all) => annotate(...all) }),
  'a false length': Object.defineProperty((a, b, c, d) => annotate(a, b, c, d), 'length', { value: 2 }),
};

for (const [way, a] of Object.entries(WRAPPERS)) {
  test(`a resolver that gets info through ${way} may first write on it in a hot plan`, async (t) => {
    const { url } = await serve(t, {
      typeDefs: 'type Query { a(note: String): String }',
      resolvers: { Query: { a } },
    });
    const query = 'query($note: String) { a(note: $note) }';
    const ask = async (note?) => (await post(url, { query, variables: { note } })).body;
    for (let i = 0; i < HOT; i++) await ask();
    t.deepEqual(await ask('mine'), { data: { a: 'mine' } });
    t.deepEqual(await ask(''), { data: { a: 'none' } });
  });
}

test('a result of many calls has one copy of the tree, the same in a cold and a hot plan', async (t) => {
  function look({ index, early }, _, __, info) {
    early.info ??= info;
    if (index < 90) return null;
    const { fieldNodes, operation, fragments } = info;
    const seen = [operation, ...Object.values(fragments)].map(print).join();
    const isOneTree =
      fieldNodes[0] === fragments.loc.selectionSet.selections[0] &&
      fieldNodes[0] === early.info.fieldNodes[0] &&
      operation === early.info.operation;
    fieldNodes[0].arguments[0].value.value += '!';
    operation.name.value += '_';
    return JSON.stringify([isOneTree, seen, fieldNodes[0].loc.start, Object.getPrototypeOf(fragments)]);
  }
  function items() {
    const early = {};
    return Array.from({ length: 92 }, (_, index) => ({ index, early }));
  }
  const { url } = await serve(t, {
    typeDefs: 'type Query { items: [Item] } type Item { look(text: String): String }',
    resolvers: { Query: { items }, Item: { look } },
  });
  const query = `query Q { items { ...__proto__ } }
    fragment __proto__ on Item { ...loc } fragment loc on Item { look(text: "\${x} \\" */") }`;
  const first = (await post(url, query)).body;
  t.regex(first.data.items[91].look, /^\[true,"query Q_ .*\*\/!/);
  for (let i = 0; i < HOT; i++) t.deepEqual((await post(url, query)).body, first);
});

test('info is left out only for a resolver whose text shows that it cannot reach it', (t) => {
  const reads = (text) => mayReadInfo(new Function(`return ${text}`)());
  for (const text of [
    '() => 1',
    'a => f(a, b, c, d)',
    'async a => ({ ...a })',
    'async (_, { first = 10, sort = "a,b", page: { size } }, [c],) => 1',
    'async function* name(a, b, c) {}',
    '({ method(a) {} }).method',
  ]) {
    t.false(reads(text), text);
  }
  for (const text of [
    '(a, b, c, { path }) => 1',
    '(a, { b = ")" }, c, d) => 1',
    '(a, { b = "{" }, c, d, { e = "}" }) => 1',
    '(a, { b = f() }, c, d) => 1',
    '(a /* ) */, b, c, d) => 1',
    'function (a) { return eval("argu" + "ments"); }',
    '({ [String(1)](a, b, c, d) {} })[1]',
  ]) {
    t.true(reads(text), text);
  }
});

const TALL = '\n'.repeat(20_000);

test('the text of a long document is the same for every reader, however often it is read', async (t) => {
  const query = `{${TALL}items { line } }`;
  const { url } = await serve(t, {
    typeDefs: 'type Query { items: [Item] } type Item { line: Int }',
    rootValue: { items: Array(20).fill({}) },
    resolvers: {
      Item: { line: (_, __, ___, { fieldNodes: [{ loc }] }) => getLocation(loc.source, loc.start).line },
    },
  });
  for (let i = 0; i < HOT; i++)
    t.deepEqual((await post(url, query)).body.data.items, Array(20).fill({ line: 20_001 }));
});

test("a scalar and a validation rule read a long document's text, also after a request has failed", async (t) => {
  const textOf = ({ loc }) => loc.source.body.slice(loc.start, loc.end);
  const seen = [];
  const { url } = await serve(t, {
    typeDefs: 'scalar Raw type Query { echo(raw: Raw): String, need(n: Int! = 1): Int }',
    resolvers: { Raw: new GraphQLScalarType({ name: 'Raw', parseValue: String, parseLiteral: textOf }) },
    rootValue: { echo: ({ raw }) => raw },
    validationRules: [() => ({ Argument: (node) => void seen.push(textOf(node)) })],
  });
  t.is((await post(url, `{${TALL}nothing(at: 1) }`)).body.errors[0].locations[0].line, 20_001);
  t.deepEqual(seen, ['at: 1']);
  const query = `query($n: Int) {${TALL}a: need(n: $n) b: need(n: $n) echo(raw: 1.10) }`;
  const { errors } = (await post(url, { query, variables: { n: null } })).body;
  t.like(errors, [{ locations: [{ line: 20_001 }] }, { locations: [{ line: 20_001 }] }]);
  t.is((await post(url, { query, variables: { n: 1 } })).body.data.echo, '1.10');
});

test('a field that keeps making errors at the nodes of a huge document is refused for the rest of that result', async (t) => {
  const query = `{${' '.repeat(5_000_000)}items { fail other: fail id } }`;
  const fail = (_, __, ___, { fieldNodes }) => new GraphQLError('No.', { nodes: fieldNodes });
  const { url } = await serve(t, {
    typeDefs: 'type Query { items: [Item] } type Item { fail: Int, id: Int }',
    rootValue: { items: Array(500).fill({ id: 1 }) },
    resolvers: { Item: { fail } },
  });
  const { data, errors } = (await post(url, query)).body;
  t.deepEqual(data.items, Array(500).fill({ fail: null, other: null, id: 1 }));
  t.is(errors.filter(({ message }) => message === 'No.').length, 20);
  t.like(errors.at(-1), { path: ['items', 499, 'other'], extensions: { code: 'LIMIT_EXCEEDED' } });
});
