import { isProxy } from 'node:util/types';
import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import { getLocation, GraphQLError, GraphQLScalarType, parse, print, valueFromASTUntyped } from 'graphql';
import { post, serve } from '../support/server.js';

// Documents, plans and schemas outlive a request, so nothing that one request does to them may show in the next.

const HOT = 12;

function refusing(error) {
  const parseValue = (value) => {
    if (JSON.stringify(value).includes('secret')) throw error;
    return value;
  };
  const coerceInputLiteral = (node) => parseValue(valueFromASTUntyped(node));
  return new GraphQLScalarType({
    name: 'Code',
    parseValue,
    coerceInputValue: parseValue,
    coerceInputLiteral,
  });
}

for (const [place, query, wrap] of [
  ['a variable', 'query($v: Code) { a(code: $v) }', (text) => text],
  ['an input object', 'query($v: Box) { a(box: $v) }', (text) => ({ codes: [text] })],
  ['a literal', 'query($v: String) { a(code: { text: $v }) }', (text) => text],
]) {
  test(`a scalar's constant error for ${place} gathers nothing`, async (t) => {
    const error = new GraphQLError('Bad code.');
    const { url } = await serve(t, {
      typeDefs: 'scalar Code input Box { codes: [Code] } type Query { a(code: Code, box: Box): Int }',
      resolvers: { Code: refusing(error) },
    });
    const messages = new Set();
    for (let i = 0; i < HOT; i++) {
      const { body } = await post(url, { query, variables: { v: wrap(`secret ${i}`) } });
      messages.add(body.errors[0].message.replace(`secret ${i}`, 'mine'));
    }
    t.is(messages.size, 1);
    t.is(error.message, 'Bad code.');
  });
}

test('what formatError does to the error of an invalid document stays in its request', async (t) => {
  const { url } = await serve(t, {
    typeDefs: 'type Query { a: Int }',
    formatError(_, thrown) {
      thrown.message += '!';
      thrown.extensions.seen = (thrown.extensions.seen ?? 0) + 1;
      thrown.locations[0].line++;
      return thrown.toJSON();
    },
  });
  t.is((await post(url, '{ b }')).text, (await post(url, '{ b }')).text);
});

const [{ selectionSet: extra }] = parse('{ secret }').definitions;
const CHANGES = {
  'the array of field nodes': (info) => info.fieldNodes.pop(),
  'a field node': (info) => info.fieldNodes[0].selectionSet.selections.push(...extra.selections),
  'an argument': (info) => (info.fieldNodes[0].arguments[0].value.values[0].value = '2'),
  'the operation': (info) => (info.operation.name.value = 'Mine'),
  'the fragments': (info) => delete info.fragments.F,
  'a fragment, through a copy of info': (info) => ({ ...info }).fragments.F.selectionSet.selections.pop(),
  'info itself': (info) => (info.fieldNodes = []),
};
const show = ({ fieldNodes, operation, fragments }) =>
  [...fieldNodes, operation, ...Object.values(fragments)].map(print).join();

for (const [what, change] of Object.entries(CHANGES)) {
  test(`a resolver that changes ${what} sees its change, and no other request does`, async (t) => {
    function box(_, { ns }, __, info) {
      const seen = show(info);
      change(info);
      return { seen, ns, changed: show(info) !== seen, secret: 1 };
    }
    const { url } = await serve(t, {
      typeDefs: `type Query { box(ns: [Int]): Box, wrapped(ns: [Int]): Box }
        type Box { seen: String, ns: [Int], changed: Boolean, secret: Int }`,
      resolvers: { Query: { box, wrapped: (parent, ...rest) => box(parent, ...rest) } },
    });
    for (const field of ['box', 'wrapped']) {
      const query = `query Q { box: ${field}(ns: [1]) { seen ...F } } fragment F on Box { changed ns }`;
      const first = await post(url, query);
      t.deepEqual(first.body.data.box, { seen: first.body.data.box.seen, changed: true, ns: [1] });
      for (let i = 0; i < HOT; i++) t.is((await post(url, query)).text, first.text);
    }
  });
}

test('a change that is first made in a hot plan reaches no other request', async (t) => {
  function a(_, { change }, __, info) {
    if (change === 'write') info.operation.name.value = 'Mine';
    return change && info.operation.name.value;
  }
  const { url } = await serve(t, {
    typeDefs: 'type Query { a(change: String): String, wrapped(change: String): String }',
    resolvers: { Query: { a, wrapped: (parent, ...rest) => a(parent, ...rest) } },
  });
  for (const field of ['a', 'wrapped']) {
    const query = `query Q($change: String) { a: ${field}(change: $change) }`;
    const ask = async (change?) => (await post(url, { query, variables: { change } })).body.data.a;
    for (let i = 0; i < HOT; i++) await ask();
    t.is(await ask('write'), 'Mine');
    t.is(await ask('read'), 'Q');
  }
});

test("a field's node is one plain object, wherever a request meets it", async (t) => {
  const a = (_, __, { fieldNodes, operation }) =>
    fieldNodes[0] === operation.selectionSet.selections[0] && !isProxy(fieldNodes) && !isProxy(operation);
  const { url } = await serve(t, { typeDefs: 'type Query { a: Boolean }', rootValue: { a } });
  for (let i = 0; i < HOT; i++) t.true((await post(url, '{ a }')).body.data.a);
});

test('a scalar that changes its literal changes it for one request', async (t) => {
  const Tree = new GraphQLScalarType({ name: 'Tree', parseValue: (v) => v, parseLiteral: (node) => node });
  const { url } = await serve(t, {
    typeDefs: 'scalar Tree type Query { last(of: Tree): Int }',
    resolvers: { Tree, Query: { last: (_, { of }) => valueFromASTUntyped(of.values.pop()) } },
  });
  for (let i = 0; i < HOT; i++) t.is((await post(url, '{ last(of: [1, 2]) }')).body.data.last, 2);
});

test('default values are new for each request, and values with an identity keep it', async (t) => {
  const [RED, EURO] = [{ color: 'red' }, { code: 'EUR' }];
  const schema = makeExecutableSchema({
    typeDefs: `scalar JSON scalar Currency enum Color { RED }
      input Filter { tags: [String] = ["a"], and: [Filter] }
      type Query {
        spoil(list: [Int] = [1], filter: Filter = {}, json: JSON = { deep: [] }): String
        same(colors: [Color] = [RED], currency: Currency = "EUR"): Boolean
      }`,
    resolvers: {
      Color: { RED },
      Currency: new GraphQLScalarType({ name: 'Currency', parseValue: () => EURO, serialize: (c) => c.code }),
      Query: {
        spoil(_, args) {
          const seen = JSON.stringify(args);
          const { list, filter, json } = args;
          for (const array of [list, filter.tags, filter.and?.[0].tags, json.deep]) array?.push('mine');
          return seen;
        },
        same: (_, { colors, currency }) => colors[0] === RED && currency === EURO,
      },
    },
  });
  const { url } = await serve(t, { schema });
  const request = {
    query: `query($f: Filter, $absent: [Int]) {
      a: spoil b: spoil(filter: { and: {} }, list: $absent) c: spoil(filter: $f) same }`,
    variables: { f: { and: [{}] } },
  };
  const nested = '{"list":[1],"filter":{"tags":["a"],"and":[{"tags":["a"]}]},"json":{"deep":[]}}';
  const a = '{"list":[1],"filter":{"tags":["a"]},"json":{"deep":[]}}';
  for (let i = 0; i < HOT; i++)
    t.deepEqual((await post(url, request)).body, { data: { a, b: nested, c: nested, same: true } });
});

for (const [shape, padding] of Object.entries({ long: ' '.repeat(5000), tall: '\n'.repeat(60) })) {
  test(`a resolver reads the text of a ${shape} document`, async (t) => {
    function text(_, __, { fieldNodes: [{ loc }] }) {
      return JSON.stringify([loc.source.body, getLocation(loc.source, loc.start).line]);
    }
    const { url } = await serve(t, { typeDefs: 'type Query { text: String }', rootValue: { text } });
    const query = `{${padding}text}`;
    for (let i = 0; i < HOT; i++)
      t.deepEqual(JSON.parse((await post(url, query)).body.data.text), [query, query.split('\n').length]);
  });
}

test('errors at the nodes of a huge document do not each scan it, and its text can still be read', async (t) => {
  const query = `{${'\n'.repeat(100_000)} items { fail size } }`;
  let scans = 0;
  const item = {
    fail(_, __, { fieldNodes }) {
      const error = new GraphQLError('No.', { nodes: fieldNodes });
      if (error.locations[0].line > 1) scans++;
      return error;
    },
    size: (_, __, { fieldNodes }) => fieldNodes[0].loc.source.body.length,
  };
  const { url } = await serve(t, {
    typeDefs: 'type Query { items: [Item] } type Item { fail: Int, size: Int }',
    rootValue: { items: Array(1000).fill(item) },
  });
  const { data, errors } = (await post(url, query)).body;
  t.true(scans < 100, `${scans} scans`);
  t.deepEqual(data.items, Array(1000).fill({ fail: null, size: query.length }));
  t.deepEqual(errors.at(-1).locations, [{ line: 100_001, column: 10 }]);
});
