import { LRUCache } from 'lru-cache';
import Negotiator from 'negotiator';
import { incrementalFormat } from './incremental-formats.js';
import { type MediaType, parseMediaRanges } from './media-type.js';

export type ResponseFormat =
  | 'application/graphql-response+json'
  | 'application/json'
  | 'application/msgpack'
  | 'multipart/mixed'
  | 'text/event-stream';

/** The format for each kind of answer. Undefined means that the client accepts none that could carry it. */
export interface Accepted {
  readonly single: ResponseFormat | undefined;
  readonly batch: ResponseFormat | undefined;
  readonly subscription: 'multipart/mixed' | 'text/event-stream' | undefined;
  /** The stream type for a live query. A wildcard names none, so such a client gets one result. */
  readonly liveQuery: 'multipart/mixed' | 'text/event-stream' | undefined;
  /** The stream type for a result that has later parts, with its `incrementalSpec`. A wildcard names none. */
  readonly parts:
    { readonly type: 'multipart/mixed' | 'text/event-stream'; readonly spec: string | undefined } | undefined;
  /** The client named `subscriptionSpec`, so a multipart subscription takes Apollo's form. */
  readonly apolloMultipart: boolean;
  /** `text/html` is named and no GraphQL type is preferred to it, as when a browser navigates. */
  readonly html: boolean;
}

const GRAPHQL_RESPONSE = 'application/graphql-response+json';
const PLAIN_JSON = 'application/json';
const MSGPACK = 'application/msgpack';
const MULTIPART = 'multipart/mixed';
const EVENT_STREAM = 'text/event-stream';
const HTML = 'text/html';

// The order of an offer decides among the types that one wildcard matches.
const SINGLE_OFFER = [GRAPHQL_RESPONSE, PLAIN_JSON, MSGPACK, MULTIPART, EVENT_STREAM] as const;
const BATCH_OFFER = [MULTIPART, GRAPHQL_RESPONSE, PLAIN_JSON, MSGPACK, EVENT_STREAM] as const;
const LEGACY_OFFER = [PLAIN_JSON, GRAPHQL_RESPONSE, MSGPACK, MULTIPART, EVENT_STREAM] as const;
const SUBSCRIPTION_OFFER = [EVENT_STREAM, MULTIPART] as const;

const negotiateCurrent = memoize((accept) => readAccept(accept, false));
const negotiateLegacy = memoize((accept) => readAccept(accept, true));
const allowsGzip = memoize(
  (header) => new Negotiator({ headers: { 'accept-encoding': header } }).encoding(['gzip']) !== undefined,
);

/** The higher q wins, then a named type over a wildcard, then (for one result) JSON, then the client's order. */
export function negotiate(accept: string | undefined, legacy: boolean): Accepted {
  return (legacy ? negotiateLegacy : negotiateCurrent)(accept || '*/*');
}

export function acceptsGzip(acceptEncoding: string | undefined): boolean {
  return acceptEncoding ? allowsGzip(acceptEncoding) : false;
}

function readAccept(accept: string, legacy: boolean): Accepted {
  const ranges = parseMediaRanges(accept.trim() || '*/*');
  const jsonFirst = ranges.toSorted((a, b) => Number(isJson(b)) - Number(isJson(a)));
  const named = ranges.filter(({ type }) => type === MULTIPART || type === EVENT_STREAM);
  return {
    single: choose(jsonFirst, legacy ? LEGACY_OFFER : SINGLE_OFFER),
    batch: choose(ranges, legacy ? LEGACY_OFFER : BATCH_OFFER),
    subscription: choose(ranges, SUBSCRIPTION_OFFER),
    liveQuery: named.length > 0 ? choose(named, SUBSCRIPTION_OFFER) : undefined,
    parts: chooseForParts(ranges),
    apolloMultipart: ranges.some(
      (range) => range.type === MULTIPART && range.parameters.has('subscriptionspec') && quality(range) > 0,
    ),
    html: ranges.some(({ type }) => type === HTML) && choose(ranges, [...SINGLE_OFFER, HTML]) === HTML,
  };
}

/** Clients rank JSON as high as the stream that they want, so here the stream wins a tie. */
function chooseForParts(ranges: MediaType[]): Accepted['parts'] {
  const specOf = ({ parameters }: MediaType): string | undefined => parameters.get('incrementalspec');
  const [best] = ranges
    .filter(
      (range) =>
        (range.type === MULTIPART || range.type === EVENT_STREAM) && incrementalFormat(specOf(range)),
    )
    .sort((a, b) => quality(b) - quality(a));
  const wholes = ranges.filter((range) => isJson(range) || range.type === MSGPACK);
  if (!best || quality(best) <= 0 || wholes.some((range) => quality(range) > quality(best))) return undefined;
  return { type: best.type as typeof MULTIPART | typeof EVENT_STREAM, spec: specOf(best) };
}

function choose<Type extends string>(ranges: MediaType[], offer: readonly Type[]): Type | undefined {
  // negotiator matches a range only if the offer has all its parameters, and clients send many that we ignore.
  const accept = ranges.map((range) => `${range.type};q=${quality(range)}`).join();
  return new Negotiator({ headers: { accept } }).mediaType([...offer]) as Type | undefined;
}

function quality({ parameters }: MediaType): number {
  const q = Number.parseFloat(parameters.get('q') ?? '1');
  return Number.isNaN(q) ? 1 : Math.min(q, 1);
}

function isJson({ type }: MediaType): boolean {
  return type === GRAPHQL_RESPONSE || type === PLAIN_JSON;
}

/** Clients repeat their headers. The bound is for those that do not. */
function memoize<Result extends object | boolean>(
  read: (header: string) => Result,
): (header: string) => Result {
  const cache = new LRUCache<string, Result>({
    max: 256,
    maxSize: 64 * 1024,
    sizeCalculation: (_, header) => header.length,
  });
  // Comparing with the last one spares hashing the text.
  let last: { header: string; result: Result } | undefined;
  return (header) => {
    if (last?.header === header) return last.result;
    let result = cache.get(header);
    if (result === undefined) cache.set(header, (result = read(header)));
    last = { header, result };
    return result;
  };
}
