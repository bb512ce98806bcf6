import test from 'ava';
import { readParams } from '../../protocol/request-params.js';
import { paramsFromUrl, readQueryString } from '../../protocol/url-params.js';

const LIMITS = { maxInputDepth: 10, maxInputValues: 100 };

test("Relay's doc_id names a document, in a body and in a URL", (t) => {
  const idOf = (body) => readParams(body, LIMITS).documentId;
  t.is(idOf({ doc_id: 'a', query: null }), 'a');
  t.is(idOf({ doc_id: 12 }), '12');
  t.is(idOf({ doc_id: 'a', id: 'request' }), 'a');
  t.is(idOf({ doc_id: 'a', documentId: 'b' }), 'b');
  t.is(idOf({ doc_id: {}, query: '{ a }' }), undefined);
  t.throws(() => idOf({ doc_id: {} }), { message: /"doc_id"/ });
  t.is(paramsFromUrl(readQueryString('doc_id=a'), LIMITS).documentId, 'a');
  t.throws(() => readQueryString('doc_id=a&doc_id=b'), { message: /repeated/ });
});
