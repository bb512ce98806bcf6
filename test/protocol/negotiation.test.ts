import test from 'ava';
import fc from 'fast-check';
import { acceptsGzip, negotiate } from '../../protocol/negotiation.js';
import { fuzz } from '../support/fuzz.js';

const GRAPHQL = 'application/graphql-response+json';
const PLAIN = 'application/json';
const MSGPACK = 'application/msgpack';
const MULTIPART = 'multipart/mixed';
const SSE = 'text/event-stream';
const NONE = undefined;

const APOLLO = `${GRAPHQL},${PLAIN};q=0.9`;
const APOLLO_SUBSCRIPTION = `${MULTIPART};boundary=graphql;subscriptionSpec=1.0,${APOLLO}`;
const APOLLO_DEFER = `${MULTIPART};deferSpec=20220824,${APOLLO}`;
const URQL = `${GRAPHQL}, application/graphql+json, ${PLAIN}, ${SSE}, ${MULTIPART}`;
const URQL_SUBSCRIPTION = `${SSE}, ${MULTIPART}`;
const AXIOS = `${PLAIN}, text/plain, */*`;
const BROWSER = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';

function formats(accept, legacy) {
  const { single, batch, subscription } = negotiate(accept, legacy);
  return [single, batch, subscription];
}

// Accept, then the format of one result, a batch and a subscription.
const table = [
  [undefined, GRAPHQL, MULTIPART, SSE],
  ['', GRAPHQL, MULTIPART, SSE],
  ['*/*', GRAPHQL, MULTIPART, SSE],
  ['application/*', GRAPHQL, GRAPHQL, NONE],
  [GRAPHQL, GRAPHQL, GRAPHQL, NONE],
  [PLAIN, PLAIN, PLAIN, NONE],
  [MSGPACK, MSGPACK, MSGPACK, NONE],
  [MULTIPART, MULTIPART, MULTIPART, MULTIPART],
  [SSE, SSE, SSE, SSE],
  ['text/html', NONE, NONE, NONE],
  ['*/*;q=0', NONE, NONE, NONE],
  ['Application/JSON; charset=UTF-8', PLAIN, PLAIN, NONE],
  [`${PLAIN}, ${GRAPHQL}`, PLAIN, PLAIN, NONE],
  [`${PLAIN};q=0.5, ${GRAPHQL}`, GRAPHQL, GRAPHQL, NONE],
  [`${MSGPACK}, ${PLAIN}`, PLAIN, MSGPACK, NONE],
  [`${MSGPACK}, ${PLAIN}; Q=0.9`, MSGPACK, MSGPACK, NONE],
  [`${MULTIPART}, ${PLAIN}`, PLAIN, MULTIPART, MULTIPART],
  [`*/*, ${SSE}`, SSE, SSE, SSE],
  [`*/*, ${GRAPHQL};q=0, ${SSE};q=0`, PLAIN, MULTIPART, MULTIPART],
  [`${MULTIPART};boundary="a,${PLAIN};q=0"`, MULTIPART, MULTIPART, MULTIPART],
  [APOLLO, GRAPHQL, GRAPHQL, NONE],
  [APOLLO_SUBSCRIPTION, GRAPHQL, MULTIPART, MULTIPART],
  [APOLLO_DEFER, GRAPHQL, MULTIPART, MULTIPART],
  [URQL, GRAPHQL, GRAPHQL, SSE],
  [URQL_SUBSCRIPTION, SSE, SSE, SSE],
  [AXIOS, PLAIN, PLAIN, SSE],
  [BROWSER, GRAPHQL, MULTIPART, SSE],
];
for (const [accept, ...expected] of table) {
  test(`Accept ${JSON.stringify(accept)}`, (t) => {
    t.deepEqual(formats(accept, false), expected);
  });
}

test('legacy changes only what a wildcard means', (t) => {
  for (const accept of [undefined, '*/*', BROWSER]) t.deepEqual(formats(accept, true), [PLAIN, PLAIN, SSE]);
  for (const accept of [APOLLO, URQL, MULTIPART, `*/*, ${GRAPHQL}`])
    t.deepEqual(formats(accept, true), formats(accept, false));
});

test("Apollo's multipart form needs subscriptionSpec on an acceptable multipart range", (t) => {
  for (const accept of [APOLLO_SUBSCRIPTION, `${MULTIPART}; subscriptionSpec="1.0"`])
    t.true(negotiate(accept, false).apolloMultipart, accept);
  for (const accept of [
    APOLLO_DEFER,
    `${MULTIPART};subscriptionSpec=1.0;q=0`,
    `${PLAIN};subscriptionSpec=1.0`,
  ])
    t.false(negotiate(accept, false).apolloMultipart, accept);
});

test('HTML must be named, with no GraphQL type preferred to it', (t) => {
  for (const accept of [BROWSER, 'text/html', '*/*, text/html', `text/html, ${PLAIN}`])
    t.true(negotiate(accept, false).html, accept);
  for (const accept of ['*/*', 'text/*', 'text/html;q=0', `${PLAIN}, text/html`, 'text/html;q=0.5, */*'])
    t.false(negotiate(accept, false).html, accept);
});

test('an answer is remembered, but not for ever', (t) => {
  const first = negotiate(AXIOS, false);
  t.is(negotiate(AXIOS, false), first);
  for (let i = 0; i < 300; i++) negotiate(`a/${i}`, false);
  t.not(negotiate(AXIOS, false), first);
});

test('gzip must be named or matched, with q above zero', (t) => {
  for (const header of ['gzip', 'br, GZIP;q=0.5', '*']) t.true(acceptsGzip(header), header);
  for (const header of [undefined, '', 'br', 'identity', 'gzip;q=0', '*, gzip;q=0'])
    t.false(acceptsGzip(header), String(header));
});

test('fuzz: any header is answered, and the answers agree with each other', (t) => {
  const unit = fc.constantFrom(PLAIN, SSE, MULTIPART, '*/*', 'gzip', ';q=', '0.5', ...',,;="\\ /0-é');
  const property = fc.property(fc.string({ unit }), fc.boolean(), (header, legacy) => {
    const [single, batch, subscription] = formats(header, legacy);
    return (
      (single === NONE) === (batch === NONE) &&
      (subscription === NONE || single !== NONE) &&
      (!acceptsGzip(header) || /gzip|\*/.test(header))
    );
  });
  t.notThrows(() => fc.assert(property, fuzz));
});
