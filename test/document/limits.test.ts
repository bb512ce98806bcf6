import test from 'ava';
import { getIntrospectionQuery } from 'graphql';
import { bodyOf } from '../../loadtest/hostile/requests.js';
import { assertAnswered, assertRefused, nest, start, times } from './fixture.js';

const hostile = (name) => JSON.parse(bodyOf(name));
const json = (v) => ({ query: 'query($v:JSON){take(json:$v)}', variables: { v } });

const boundaries = [
  ['maxTokens', 20, (n) => `{${times(n - 2, () => 'a')}}`],
  ['maxDepth', 5, (n) => `{${nest(n - 1, 'self{', 'a', '}')}}`],
  ['maxDepth', 6, (n) => `{self{...F}} fragment F on Query{...{${nest(n - 2, 'self{', 'a', '}')}}}`],
  ['maxInputDepth', 5, (n) => `{take(json:${nest(n, '[', '1', ']')})}`],
  ['maxInputDepth', 6, (n) => json(JSON.parse(nest(n, '{"a":', '1', '}')))],
  ['maxInputDepth', 7, (n) => ({ query: '{a}', extensions: { a: JSON.parse(nest(n, '[', '', ']')) } })],
] as const;

for (const [option, limit, make] of boundaries) {
  test(`${option} of ${limit} allows that much and no more`, async (t) => {
    const { ask } = await start(t, { limits: { [option]: limit } });
    assertAnswered(t, await ask(make(limit)));
    assertRefused(t, await ask(make(limit + 1)), `limits.${option} (${limit})`);
  });
}

test('maxInputValues fails the operation and keeps the socket', async (t) => {
  const { ask } = await start(t, { limits: { maxInputValues: 50 } });
  assertRefused(t, await ask(json(Array(50).fill(1))), 'limits.maxInputValues (50)');
  assertAnswered(t, await ask(json(Array(40).fill(1))));
});

test('Infinity lifts a limit', async (t) => {
  const { http } = await start(t, { limits: { maxTokens: Infinity, maxDepth: Infinity } });
  assertAnswered(t, await http(`{take(ints:[${times(16_000, () => '1')}]) ${nest(40, 'self{', 'a', '}')}}`));
});

test('long aliases count for every field beneath them', async (t) => {
  const { http } = await start(t);
  const under = (inner) => `{${nest(10, `${'x'.repeat(100)}:self{`, inner, '}')}}`;
  assertAnswered(t, await http(under('a')));
  assertRefused(t, await http(under(times(2000, () => 'a'))), 'maxComplexity', 'COMPLEXITY_EXCEEDED');
});

test('repeated fields are answered, and fragments that double are refused', async (t) => {
  const { ask } = await start(t);
  t.deepEqual(await ask(`{${times(3000, () => 'a')}}`), { data: { a: 1 } });
  assertRefused(t, await ask(hostile('fragments that double')), 'maxComplexity', 'COMPLEXITY_EXCEEDED');
});

test('realistic large documents are answered', async (t) => {
  const { http } = await start(t);
  assertAnswered(t, await http(getIntrospectionQuery({ inputValueDeprecation: true, specifiedByUrl: true })));

  const colocated = times(400, (i) => `fragment C${i} on Node{id __typename f${i}:id next{id __typename}}`);
  assertAnswered(t, await http(`{node{id ${times(400, (i) => `...C${i}`)}}} ${colocated}`));

  const operations = times(100, (i) => `query Q${i}($n:Int){need(int:$n) node{...Page ...C${i}}}`);
  const parts = times(100, (i) => `fragment C${i} on Node{id __typename next{id f${i}:id}}`);
  const page = `fragment Page on Node{${times(100, (i) => `...C${i}`)}}`;
  assertAnswered(t, await http({ query: `${operations} ${page} ${parts}`, operationName: 'Q99' }));
});

test('work that the token count does not show is refused', async (t) => {
  const { http } = await start(t);
  for (const name of ['merging in every combination', 'introspection through fragments'])
    assertRefused(t, await http(hostile(name)), 'maxTokens');
  assertRefused(t, await http(hostile('many wide objects')), 'maxInputValues');
});

test('introspection may not repeat the schema many times, whatever its variables', async (t) => {
  const { http } = await start(t);
  assertRefused(t, await http(hostile('introspection, aliased')), 'introspection');
  const query = `query($name:String!){__type(name:$name){possibleTypes{${times(2000, (i) => `a${i}:name`)}}}}`;
  assertAnswered(t, await http({ query, variables: { name: 'Item' } }));
  assertRefused(t, await http({ query, variables: { name: 'Node' } }), 'introspection');
});

test('errors keep their locations in a long document', async (t) => {
  const { http } = await start(t);
  const gap = '\n'.repeat(5000);
  const query = `query($v:Int){${gap}  need(one:$v)}`;
  t.deepEqual((await http(`{${gap}  nope}`)).errors[0].locations, [{ line: 5001, column: 3 }]);
  t.deepEqual((await http({ query, variables: { v: null } })).errors[0].locations, [
    { line: 5001, column: 12 },
  ]);
});

test('a rule that throws for a document makes it invalid, not unreadable', async (t) => {
  const { http } = await start(t);
  const { errors } = await http('subscription($v:Boolean!){tick @skip(if:$v)}');
  t.is(errors[0].extensions.code, 'GRAPHQL_VALIDATION_FAILED');
});

test('large variables that are wrong say what is wrong', async (t) => {
  const { http } = await start(t);
  const pad = 'x'.repeat(100_000);
  const send = (name, type, v) => http({ query: `query($v:${type}){take(${name}:$v)}`, variables: { v } });
  assertRefused(
    t,
    await send('filter', 'Filter', { json: pad, and: { nope: 1 } }),
    '"nope"',
    'BAD_USER_INPUT',
  );
  assertRefused(t, await send('filter', 'Filter', { color: pad }), '"Color"', 'BAD_USER_INPUT');
  assertRefused(t, await send('required', 'Required', { json: pad }), '"field0"', 'BAD_USER_INPUT');
  assertAnswered(
    t,
    await send('filter', 'Filter', { json: { pad }, and: { color: 'COLOR_NUMBER_1', and: null } }),
  );
});
