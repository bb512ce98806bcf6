import { deepStrictEqual } from 'node:assert';
import test from 'ava';
import fc from 'fast-check';
import { paramsFromUrl, readBatchOperations, readQueryString } from '../../protocol/url-params.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import { fuzz } from '../support/fuzz.js';
import { jsonValues, limits, outcome } from '../support/wire.js';

const read = (search) => paramsFromUrl(readQueryString(search), limits);

test('decodes once', (t) => {
  const entries = Object.fromEntries(readQueryString('a=1+2%2B3%2525&%62=%C3%A9=&&sdl&a=again'));
  t.deepEqual(entries, { a: '1 2+3%25', b: 'é=', sdl: '' });
  t.is(readQueryString('').size, 0);
});

test('a broken escape is refused without being quoted', (t) => {
  for (const escape of ['%', '%zz', '%E9', '%ED%A0%80'])
    t.throws(() => readQueryString(`query=${escape}`), { instanceOf: WireError, message: /"query".*escape/ });
  t.notRegex(t.throws(() => readQueryString('secret=secret%')).message, /secret/);
});

test('a repeated GraphQL parameter is refused, however it is spelled', (t) => {
  t.throws(() => readQueryString('query=a&%71uery=b'), { message: /"query" parameter is repeated/ });
  t.throws(() => readQueryString('batchOperations=[A]&batchOperations=[B]'), { instanceOf: WireError });
});

test('empty parameters are absent, and null is a name', (t) => {
  t.deepEqual(read('operationName=&variables=&extensions=&query={a}'), read('query={a}'));
  t.like(read('query={a}&operationName=null&variables=null'), {
    operationName: 'null',
    variables: undefined,
  });
});

test('finds the id of a persisted document', (t) => {
  for (const search of [
    'id=a',
    'documentId=a',
    'extensions={"persistedQuery":{"version":1,"sha256Hash":"a"}}',
  ])
    t.is(read(search).documentId, 'a');
});

test('a JSON parameter that is broken, mistyped or too large is refused', (t) => {
  t.throws(() => read('query={a}&extensions={'), { instanceOf: WireError, message: /"extensions".*JSON/ });
  t.throws(() => read('query={a}&variables=[]'), { instanceOf: WireError, message: /"variables".*object/ });
  const search = readQueryString('query={a}&variables={"a":[1,2,3]}');
  t.throws(() => paramsFromUrl(search, { ...limits, maxInputValues: 4 }), { instanceOf: InputLimitError });
});

test('reads batchOperations in the order given', (t) => {
  for (const list of ['[B,_a1,B]', ' [ B , _a1 , B ] ', '["B", "_a1", \'B\']'])
    t.deepEqual(readBatchOperations(list), ['B', '_a1', 'B']);
});

test('refuses batchOperations that is not a list of names', (t) => {
  for (const list of ['', 'A', '[', '[]', '[ ]', '[A,]', '[A B]', '[1A]', '["A]', '[[A]]', '[""]'])
    t.throws(() => readBatchOperations(list), { instanceOf: WireError, message: /batchOperations/ }, list);
});

test('fuzz: reads back what URLSearchParams writes', (t) => {
  const property = fc.property(fc.string({ unit: 'binary', minLength: 1 }), jsonValues, (query, value) => {
    const params = read(String(new URLSearchParams({ query, variables: JSON.stringify({ value }) })));
    deepStrictEqual([params.query, params.variables], [query, { value }]);
  });
  t.notThrows(() => fc.assert(property, fuzz));
});

test('fuzz: any text gives parameters or a WireError', (t) => {
  const unit = fc.constantFrom('query=', '&variables=', '%C3', '%A9', ...'&=%+{}[]",Aé1 ');
  const property = fc.property(fc.string({ unit }), (text) => {
    const params = outcome(() => read(text));
    const names = outcome(() => readBatchOperations(`[${text}]`));
    return (
      (params instanceof WireError || params.query.length > 0) &&
      (names instanceof WireError || names.every(Boolean))
    );
  });
  t.notThrows(() => fc.assert(property, fuzz));
});
