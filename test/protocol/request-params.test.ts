import test from 'ava';
import fc from 'fast-check';
import { isRecord, readParams as read } from '../../protocol/request-params.js';
import { WireError } from '../../protocol/wire-error.js';
import { fuzz } from '../support/fuzz.js';
import { jsonValues, limits, outcome } from '../support/wire.js';

const readParams = (value) => read(value, limits);
const absent = {
  documentId: undefined,
  operationName: undefined,
  variables: undefined,
  extensions: undefined,
};
const persisted = (persistedQuery) => ({ extensions: { persistedQuery } });

test('keeps the known parameters and drops the rest', (t) => {
  const params = { query: '{a}', documentId: 'd', operationName: 'A', variables: { a: 1 }, extensions: {} };
  t.deepEqual(readParams({ ...params, other: 1 }), params);
});

test('null and empty text are absent', (t) => {
  const nulls = { id: null, documentId: null, operationName: null, variables: null, extensions: null };
  t.deepEqual(readParams({ query: '{a}', ...nulls }), { query: '{a}', ...absent });
  t.deepEqual(readParams({ query: '{a}', operationName: '', id: '' }), { query: '{a}', ...absent });
  t.is(readParams({ query: '', id: 'a' }).query, undefined);
});

test('the id comes from documentId, then id, then the persistedQuery extension', (t) => {
  const apollo = persisted({ version: 1, sha256Hash: 'c' });
  t.is(readParams({ documentId: 'a', id: 'b', ...apollo }).documentId, 'a');
  t.is(readParams({ id: 'b', ...apollo }).documentId, 'b');
  t.is(readParams(apollo).documentId, 'c');
});

test('a request must be an object with text or an id', (t) => {
  for (const value of [null, undefined, [], '{a}', 1])
    t.throws(() => readParams(value), { instanceOf: WireError, message: /must be an object/ });
  for (const value of [{}, { query: '' }, { query: null }, persisted(null)])
    t.throws(() => readParams(value), { instanceOf: WireError, message: /no "query"/ });
});

test('a parameter of the wrong type is named', (t) => {
  const refuses = (params, name) =>
    t.throws(() => readParams({ query: '{a}', ...params }), {
      instanceOf: WireError,
      message: new RegExp(`"${name}"`),
    });
  for (const name of ['query', 'operationName', 'documentId'])
    for (const value of [{}, 0, false, ['a']]) refuses({ [name]: value }, name);
  for (const name of ['variables', 'extensions'])
    for (const value of ['{', '[]', '"{}"', 0, false, []]) refuses({ [name]: value }, name);
  refuses({ query: null, id: {} }, 'id');
  refuses(persisted('a'), 'extensions.persistedQuery');
  refuses(persisted({ version: 2, sha256Hash: 'a' }), 'extensions.persistedQuery.version');
  for (const sha256Hash of [undefined, '', 1])
    refuses(persisted({ version: 1, sha256Hash }), 'extensions.persistedQuery.sha256Hash');
});

test('fuzz: any value gives well-typed parameters or a WireError', (t) => {
  const extensions = fc
    .record({ version: fc.nat(1), sha256Hash: jsonValues })
    .map((persistedQuery) => ({ persistedQuery }));
  const requests = fc.record(
    { query: jsonValues, id: jsonValues, variables: jsonValues, extensions },
    { requiredKeys: [] },
  );
  const property = fc.property(fc.oneof(jsonValues, requests), (value) => {
    const params = outcome(() => readParams(value));
    if (params instanceof WireError) return params.status === 400;
    return typeof (params.query ?? params.documentId) === 'string' && isRecord(params.variables ?? {});
  });
  t.notThrows(() => fc.assert(property, fuzz));
});
