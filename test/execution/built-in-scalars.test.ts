import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import {
  buildSchema,
  GraphQLObjectType,
  GraphQLScalarType,
  GraphQLSchema,
  GraphQLString,
  specifiedScalarTypes,
} from 'graphql';
import { leafWriterFor } from '../../lib/execution/leaves.js';
import { post, serve } from '../support/server.js';
import { agree } from './rig.js';

// graphql-tools overrides a built-in scalar by changing graphql-js's one instance, so these tests take turns.
const originals = specifiedScalarTypes.map((type) => ({ ...type }));
test.afterEach.always(() => specifiedScalarTypes.forEach((type, i) => Object.assign(type, originals[i])));

test.serial('built-in scalars that are left alone are written directly', (t) => {
  for (const type of specifiedScalarTypes) t.truthy(leafWriterFor(type), type.name);
});

test.serial('literals and defaults are read as graphql-js reads them', async (t) => {
  const schema = buildSchema(`enum E { A B }
    type Query { echo(id: ID = 98765432109876543210, f: Float = 1e3, e: E = B, n: Int): String }`);
  const root = () => ({ echo: (args) => JSON.stringify(args) });
  const query = '{ a: echo(id: 12345678901234567890, f: 12345678901234567890, e: A, n: -0) b: echo }';
  const { data } = await agree(t, schema, query, { root });
  t.regex(data.a, /"id":"12345678901234567890"/);
});

for (const [name, value] of Object.entries({ ID: 'a', String: 'a', Int: 1, Float: 1.5, Boolean: true })) {
  test.serial(`an overridden ${name} writes its values`, async (t) => {
    const schema = makeExecutableSchema({
      typeDefs: `type Query { one: ${name}, many: [${name}] }`,
      resolvers: { [name]: { serialize: (given) => `<${given}>` } },
    });
    const root = () => ({ one: value, many: [value] });
    const { data } = await agree(t, schema, '{ one many __typename }', { root });
    t.like(data, { one: `<${value}>`, many: [`<${value}>`] });
  });
}

test.serial('a scalar that was overridden before Molinillo was loaded writes its values', async (t) => {
  const program = `
    import { GraphQLID } from 'graphql';
    GraphQLID.serialize = GraphQLID.coerceOutputValue = (id) => 'id-' + id;
    const { createServer } = await import('${import.meta.resolve('../../lib/index.js')}');
    const server = createServer({ typeDefs: 'type Query { id: ID }', rootValue: { id: 1 } });
    const { url } = await server.listen({ port: 0 });
    console.log(await (await fetch(url + '?query={id}')).text());
    await server.close();`;
  const flags = ['--input-type=module', '-e', program];
  t.is((await promisify(execFile)(process.execPath, flags)).stdout, '{"data":{"id":"id-1"}}\n');
});

const parseValue = (value) => (value === 'bad' ? undefined : (value.key ?? value));
const parseLiteral = () => process.hrtime.bigint().toString();
const reading = { parseValue, parseLiteral, coerceInputValue: parseValue, coerceInputLiteral: parseLiteral };
const echo = (_, { id }) => id;
const SCHEMAS = {
  'an overridden ID': () =>
    makeExecutableSchema({
      typeDefs: 'type Query { echo(id: ID): String }',
      resolvers: { ID: reading, Query: { echo } },
    }),
  "an application's own scalar named ID": () => {
    const args = { id: { type: new GraphQLScalarType({ name: 'ID', ...reading }) } };
    const fields = { echo: { type: GraphQLString, args, resolve: echo } };
    return new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields }) });
  },
};

for (const [name, make] of Object.entries(SCHEMAS)) {
  test.serial(`${name} reads each literal and variable itself`, async (t) => {
    const { url } = await serve(t, { schema: make() });
    const seen = new Set();
    for (let i = 0; i < 12; i++) seen.add((await post(url, '{ echo(id: "now") }')).text);
    t.is(seen.size, 12);

    const ask = async (id) =>
      (await post(url, { query: 'query($id: ID) { echo(id: $id) }', variables: { id } })).body;
    t.is((await ask('bad')).errors?.[0].extensions.code, 'BAD_USER_INPUT');
    t.deepEqual(await ask({ key: 'k', large: Array(2000).fill(1) }), { data: { echo: 'k' } });
  });
}
