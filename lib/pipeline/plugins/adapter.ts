import type { GraphQLError, GraphQLFormattedError, GraphQLSchema } from 'graphql';
import type { RequestParams } from '../../../protocol/request-params.js';
import type { HttpContext, RequestHeaders } from '../../api/context.js';
import type { Plugin } from '../../api/plugins.js';
import { VIEWER } from '../../auth/authorizer.js';
import type { Resolver } from '../../execution/plan.js';
import type { Logger } from '../../support/logger.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import { copyData } from '../../support/plain-data.js';
import { ChosenStatus } from '../errors.js';
import type { Request } from '../request.js';
import type { Scope } from '../scope.js';
import { formatErrors } from './results.js';

// What `molinillo/envelop` and `molinillo/apollo` need of the server beyond `Plugin`. None of it is public.

export const ADAPTER = Symbol('adapter');

export interface AdapterPlugin extends Plugin {
  readonly [ADAPTER]: Adapter;
}

export interface Adapter {
  /**
   * Called inside `createServer`, so throwing stops the start-up. The schema is the server's own copy. An adapter may
   * wrap its resolvers in place, or return another schema. `@authorize` goes around those wrappers.
   */
  setup?(schema: GraphQLSchema, host: { readonly logger: Logger }): GraphQLSchema | void;
  /** Called once for each field. The wrapper goes around `@authorize`, so it sees denials, and must not hide them. */
  wrapResolver?(resolve: Resolver): Resolver;
  /** `listen` and every operation wait for it, and fail if it rejects. */
  start?(schema: GraphQLSchema): MaybePromise<void>;
  /** Called by `close` before the server drains, if `start` has succeeded. */
  drain?(): MaybePromise<void>;
  /** Called by `close` after the server has drained, if `start` has succeeded. */
  stop?(schema: GraphQLSchema): MaybePromise<void>;
  /** The document or the variables were refused, so no other hook runs. May give errors to send in place of these. */
  onRequestError?(
    errors: readonly GraphQLError[],
    context: object,
    schema: GraphQLSchema,
  ): MaybePromise<readonly (GraphQLError | GraphQLFormattedError)[] | void>;
}

/** The request that a context was made for. Reading what differs by client counts as a look at the viewer. */
export class PluginRequest {
  readonly #scope: Scope;
  readonly #request: Request;

  constructor(scope: Scope) {
    this.#scope = scope;
    this.#request = scope.subject as Request;
  }

  /** The document's text, also if the client sent only an id. */
  get source(): string {
    return this.#request.text;
  }

  get operationName(): string | undefined {
    return this.#request.params.operationName;
  }

  /** Whether this is an execution of a live query. */
  get isLive(): boolean {
    return this.#request.admitted && this.#request.prepared.kind === 'query';
  }

  get isBatched(): boolean {
    return this.#request.caller.isBatch === true;
  }

  get params(): RequestParams {
    this.#scope.noteRead("the request's parameters");
    return copyData(this.#request.params);
  }

  get headers(): RequestHeaders {
    this.#scope.noteRead('context.headers');
    return this.#request.caller.headers;
  }

  /** Undefined on a socket. */
  get http(): HttpContext | undefined {
    this.#scope.noteRead('context.http');
    return this.#request.caller.context;
  }

  /** Sets the status of a whole HTTP response, whatever its errors ask for. */
  setStatus(status: number): void {
    this.#scope.advice ??= [];
    this.#scope.advice.push(new ChosenStatus(status));
  }

  /** The errors as the client is to see them. In a result, these objects are sent as they are. */
  formatErrors(errors: readonly unknown[]): GraphQLFormattedError[] {
    return formatErrors(errors, this.#scope);
  }
}

export function requestOf(context: unknown): PluginRequest {
  return new PluginRequest((context as { [VIEWER]: Scope })[VIEWER]);
}
