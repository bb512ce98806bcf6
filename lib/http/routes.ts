import { readParams, type RequestParams } from '../../protocol/request-params.js';
import { END_ID } from '../../protocol/sse.js';
import { paramsFromUrl, readQueryString } from '../../protocol/url-params.js';
import { WireError } from '../../protocol/wire-error.js';
import { currentContext, detached } from '../support/detached.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import { closingError, NO_STORE, refuse } from './answers.js';
import { readBatch, runBatch } from './batch.js';
import { readBody } from './body.js';
import type { Exchange } from './exchange.js';
import { HttpOperation } from './http-operation.js';
import { isIdeGuarded, serveIde, serveSdl } from './pages.js';
import { ResultStream } from './stream.js';

const NO_BODY = new Uint8Array(0);
const HEADER_NAMES = /^[\w!#$%&'*+.^`|~, -]*$/;

/** Decides what a request to the GraphQL path asks for, and sets it going. Never throws. */
export function route(exchange: Exchange): void {
  try {
    if (exchange.transport.draining) return turnAway(exchange);
    if (exchange.method === 'POST') return post(exchange);
    if (exchange.method === 'GET') return get(exchange);
    if (exchange.method === 'OPTIONS') return preflight(exchange);
    throw new WireError('The method must be GET or POST.', 405);
  } catch (error) {
    refuse(exchange, error);
  }
}

function post(exchange: Exchange): void {
  const operationNames =
    exchange.search === '' ? undefined : readQueryString(exchange.search).get('batchOperations');
  checkAccept(exchange);
  readBody(exchange, (body) => {
    if (!Array.isArray(body) && operationNames === undefined)
      return start(exchange, readParams(body, exchange.pipeline.settings.limits));
    const items = readBatch(exchange, body, operationNames);
    authenticated(exchange, () => runBatch(exchange, items));
  });
}

function get(exchange: Exchange): void {
  const { accepted, pipeline } = exchange;
  const search = readQueryString(exchange.search);
  if (search.has('sdl')) return authenticated(exchange, () => serveSdl(exchange));
  const isOperation = ['query', 'documentId', 'id', 'extensions'].some((name) => search.has(name));
  const wantsIde = search.has('ide') || (accepted.html && (!isOperation || accepted.single === undefined));
  if (wantsIde && pipeline.settings.ide) {
    const serve = (): void => serveIde(exchange, search.get('ide'));
    return isIdeGuarded(exchange) ? authenticated(exchange, serve) : serve();
  }
  if (wantsIde && !isOperation) throw new WireError('The IDE is not served ("ide" is off).', 404);
  // Anything else would make an `EventSource` run the operation again and again.
  if (exchange.headers['last-event-id'] === END_ID) return exchange.respond(204, [NO_STORE], NO_BODY);
  if (search.has('batchOperations')) throw new WireError('A batch must be sent by POST.');
  checkAccept(exchange);
  start(exchange, paramsFromUrl(search, pipeline.settings.limits));
}

function preflight(exchange: Exchange): void {
  const { headers, transport } = exchange;
  if (!transport.origins.allows(headers)) throw new WireError('This origin is not in "cors.origins".', 403);
  const asked = headers['access-control-request-headers'] ?? 'content-type, authorization';
  if (!HEADER_NAMES.test(asked))
    throw new WireError('Access-Control-Request-Headers must list header names.');
  exchange.respond(
    204,
    [
      ['Allow', 'GET, POST, OPTIONS'],
      ['Access-Control-Allow-Methods', 'GET, POST'],
      ['Access-Control-Allow-Headers', asked],
      ['Access-Control-Max-Age', '7200'],
      ['Vary', 'Access-Control-Request-Headers'],
    ],
    NO_BODY,
  );
}

/** For a request that comes over a kept connection while the server drains. */
function turnAway(exchange: Exchange): void {
  // An `EventSource` gives up for good at an error status, but comes back after a stream that merely stops.
  if (exchange.accepted.single === 'text/event-stream')
    return new ResultStream(exchange, 'text/event-stream').cut();
  throw closingError();
}

function checkAccept({ accepted }: Exchange): void {
  if (accepted.single !== undefined) return;
  throw new WireError(
    'The Accept header names no type that is served, such as application/graphql-response+json.',
    406,
  );
}

function start(exchange: Exchange, params: RequestParams): void {
  if (exchange.headers.authorization === undefined)
    exchange.pipeline.start(new HttpOperation(exchange, params));
  else authenticated(exchange, () => exchange.pipeline.start(new HttpOperation(exchange, params)));
}

/** Goes on once the request's token, if it has one, has been turned into a user. */
function authenticated(exchange: Exchange, next: () => MaybePromise<void>): void {
  const { pipeline } = exchange;
  function proceed(): MaybePromise<void> {
    const user = pipeline.runner.inTime(pipeline.authenticator.userOf(exchange.headers.authorization));
    // What `authenticate` has entered is this request's own.
    exchange.asyncContext = currentContext();
    return andThen(user, (found) => {
      exchange.user = found;
      if (exchange.res) return next();
    });
  }
  void detached(() => attempt(proceed, (error) => refuse(exchange, error)), exchange.asyncContext);
}
