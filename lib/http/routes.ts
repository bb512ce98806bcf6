import { readParams, type RequestParams } from '../../protocol/request-params.js';
import { END_ID } from '../../protocol/sse.js';
import { isForm } from '../../protocol/upload-form.js';
import { paramsFromUrl, readQueryString } from '../../protocol/url-params.js';
import { WireError } from '../../protocol/wire-error.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Settings } from '../settings.js';
import { currentContext, detached } from '../support/detached.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import type { Origins } from '../transport/origins.js';
import { HOST_HAS_READ_FORM, type Uploads } from '../upload/uploads.js';
import { Answers, closingError, NO_STORE } from './answers.js';
import { readBatch, runBatch } from './batch.js';
import { type BodyConsumer, readBody } from './body.js';
import type { Exchange } from './exchange.js';
import { HttpOperation, type HttpTools } from './http-operation.js';
import { Pages } from './pages.js';

const NO_BODY = new Uint8Array(0);
const HEADER_NAMES = /^[\w!#$%&'*+.^`|~, -]*$/;

/** Decides what a request to the GraphQL path asks for, and starts that work. */
export class Routes implements BodyConsumer {
  readonly #answers: Answers;
  readonly #tools: HttpTools;
  readonly #pages: Pages;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly settings: Settings,
    private readonly origins: Origins,
    private readonly uploads: Uploads | undefined,
  ) {
    const { errors, schema } = pipeline;
    this.#answers = new Answers(settings, errors, pipeline);
    this.#tools = { pipeline, errors, answers: this.#answers, interceptors: settings.httpInterceptors ?? [] };
    this.#pages = new Pages(this.#tools, schema, settings);
  }

  /** Never throws. */
  route(exchange: Exchange): void {
    const { method } = exchange;
    // A host's request keeps its whole async context. On our own server, only an instrumentation's span is kept.
    const runInSpan = exchange.asyncContext ? undefined : this.settings.tracing?.keepActiveSpan?.();
    if (runInSpan) exchange.enterSpan(runInSpan);
    try {
      if (method === 'POST') return this.#post(exchange);
      if (method === 'GET') return this.#get(exchange);
      if (method === 'OPTIONS') return this.#preflight(exchange);
      throw new WireError('The method must be GET or POST.', 405);
    } catch (error) {
      this.refuse(exchange, error);
    }
  }

  /** Answers a request that comes while the server drains. */
  refuseWhileDraining(exchange: Exchange): void {
    // An `EventSource` gives up for good at an error status, but comes back after a stream that merely stops.
    if (exchange.accepted.single !== 'text/event-stream') return this.refuse(exchange, closingError());
    const { errors } = this.pipeline.errors.toFailure(closingError());
    this.#answers.stream(exchange, 'text/event-stream').interrupt(errors);
  }

  refuse(exchange: Exchange, error: unknown): void {
    this.#answers.refuse(exchange, error);
  }

  useBody(exchange: Exchange, body: unknown): void {
    const { settings } = this;
    const { search } = exchange;
    const operationNames = search === '' ? undefined : readQueryString(search).get('batchOperations');
    if (!Array.isArray(body) && operationNames === undefined)
      return this.#start(exchange, readParams(body, settings.limits));
    const items = readBatch(settings, exchange.accepted, body, operationNames);
    const { tracing } = settings;
    exchange.batchSpan =
      tracing && detached(() => tracing.startBatch?.(exchange.headers), exchange.asyncContext);
    if (exchange.batchSpan) exchange.enterSpan(exchange.batchSpan.run);
    this.#authenticated(exchange, () => runBatch(this.#tools, exchange, items, settings.batchConcurrency));
  }

  #post(exchange: Exchange): void {
    checkAccept(exchange);
    // Any other form is refused by `readBody`.
    const mayHaveFiles = this.uploads !== undefined || exchange.channel?.hosted?.takenBody !== undefined;
    if (mayHaveFiles && isForm(exchange.headers['content-type'])) this.#readForm(exchange);
    else readBody(exchange, this.settings.limits, this);
  }

  #readForm(exchange: Exchange): void {
    if (!this.uploads)
      throw new WireError(`Files are not taken ("uploads" is off). ${HOST_HAS_READ_FORM}`, 415);
    exchange.upload = this.uploads.begin(exchange.channel!);
    exchange.upload
      .readOperations()
      .then((body) => exchange.channel && this.useBody(exchange, body))
      .catch((error: unknown) => exchange.channel && this.refuse(exchange, error));
  }

  #get(exchange: Exchange): void {
    const { ide, limits } = this.settings;
    const pages = this.#pages;
    const { accepted } = exchange;
    const search = readQueryString(exchange.search);
    if (search.has('sdl')) return this.#authenticated(exchange, () => pages.serveSdl(exchange));
    const isOperation = ['query', 'documentId', 'doc_id', 'id', 'extensions'].some((name) =>
      search.has(name),
    );
    const wantsIde = search.has('ide') || (accepted.html && (!isOperation || accepted.single === undefined));
    if (wantsIde && ide) {
      const serve = (): void => pages.serveIde(exchange, search.get('ide'));
      return pages.isIdeGuarded ? this.#authenticated(exchange, serve) : serve();
    }
    if (wantsIde && !isOperation) throw new WireError('The IDE is not served ("ide" is off).', 404);
    // Any other answer would make an `EventSource` run the operation again and again.
    if (exchange.headers['last-event-id'] === END_ID) return exchange.respond(204, [NO_STORE], NO_BODY);
    if (search.has('batchOperations')) throw new WireError('A batch must be sent by POST.');
    checkAccept(exchange);
    this.#start(exchange, paramsFromUrl(search, limits));
  }

  #preflight(exchange: Exchange): void {
    const { headers } = exchange;
    if (!this.origins.allows(headers)) throw new WireError('This origin is not in "cors.origins".', 403);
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

  #start(exchange: Exchange, params: RequestParams): void {
    const given = exchange.channel?.hosted?.user;
    if (given) exchange.user = given;
    if (given !== undefined || exchange.headers.authorization === undefined)
      return this.pipeline.start(new HttpOperation(this.#tools, exchange, params));
    const { tracing } = this.settings;
    // The span starts before the token is checked, so that the spans of `authenticate` are in its trace.
    const span = tracing && detached(() => tracing.start(params, exchange.headers), exchange.asyncContext);
    exchange.operationSpan = span;
    if (span) exchange.enterSpan((action) => span.run(action));
    this.#authenticated(exchange, () =>
      this.pipeline.start(new HttpOperation(this.#tools, exchange, params)),
    );
  }

  /** Calls `next` once the request's token, if it has one, has been turned into a user. */
  #authenticated(exchange: Exchange, next: () => MaybePromise<void>): void {
    const { runner, authenticator } = this.pipeline;
    function proceed(): MaybePromise<void> {
      const user = runner.inTime(authenticator.userOf(exchange.headers.authorization));
      // A store that `authenticate` has entered belongs to this request alone.
      exchange.asyncContext = currentContext();
      return andThen(user, (found) => {
        exchange.user = found;
        if (exchange.channel) return next();
      });
    }
    void detached(() => attempt(proceed, (error) => this.refuse(exchange, error)), exchange.asyncContext);
  }
}

function checkAccept({ accepted }: Exchange): void {
  if (accepted.single !== undefined) return;
  throw new WireError(
    'The Accept header names no type that is served, such as application/graphql-response+json.',
    406,
  );
}
