import type {
  GraphQLRequestContext,
  GraphQLRequestExecutionListener,
  GraphQLRequestListener,
  GraphQLResponse,
} from '@apollo/server';
import {
  type DocumentNode,
  type FormattedExecutionResult,
  getOperationAST,
  type GraphQLError,
  OperationTypeNode,
} from 'graphql';
import type { PluginRequest } from '../pipeline/plugins/adapter.js';
import { toError, toGraphQLError, UnsupportedHookError } from './errors.js';
import type { FieldHooks } from './field-hooks.js';
import { hashOf } from './request-context.js';
import { builtInId, type ServerLifecycle } from './server-lifecycle.js';

/** What is known of a request's document. The server has parsed and validated it before any hook runs. */
export type DocumentState =
  | { readonly kind: 'unparsed'; readonly errors: readonly GraphQLError[] }
  | { readonly kind: 'invalid'; readonly errors: readonly GraphQLError[]; readonly document: DocumentNode }
  | { readonly kind: 'valid'; readonly document: DocumentNode };

/** Stands where Apollo Server calls graphql-js. The errors that it gives are not yet masked. */
export type Execute = (
  requestContext: GraphQLRequestContext,
) => Promise<Omit<FormattedExecutionResult, 'errors'> & { readonly errors?: readonly GraphQLError[] }>;

/** Takes one request through the hooks of all plugins, in Apollo Server's order. */
export class RequestLifecycle {
  #listeners: GraphQLRequestListener[] = [];
  readonly #builtInListeners = new Set<GraphQLRequestListener>();

  constructor(
    private readonly server: ServerLifecycle,
    private readonly fieldHooks: FieldHooks,
    private readonly request: PluginRequest,
    private readonly context: GraphQLRequestContext,
  ) {}

  /** Resolves to the result that the plugins have left for the client. */
  async run(state: DocumentState, execute: Execute): Promise<FormattedExecutionResult> {
    const { context, server } = this;
    try {
      await this.#start();
      await this.#reportDocument(state);
      if (state.kind === 'valid') await this.#answer(execute);
      else await this.#setResult({ errors: state.errors });
      await this.#callAll((listener) => listener.willSendResponse?.(context));
      const result = singleResultOf(context.response, 'willSendResponse');
      this.#applyHttpHead();
      return result;
    } catch (thrown) {
      if (thrown instanceof UnsupportedHookError) context.logger.error(thrown);
      const failure = { requestContext: context, error: toError(thrown) };
      await server.notify(server.plugins, (plugin) => plugin.unexpectedErrorProcessingRequest?.(failure));
      throw thrown;
    }
  }

  async #start(): Promise<void> {
    const { context, request } = this;
    const starts = this.server.plugins.map(async (plugin) => {
      const listener = await plugin.requestDidStart?.(context);
      if (listener && builtInId(plugin)) this.#builtInListeners.add(listener);
      return listener ?? [];
    });
    this.#listeners = (await Promise.all(starts)).flat();
    if (context.request.query !== request.source || context.request.operationName !== request.operationName) {
      throw new UnsupportedHookError(
        'The hook "requestDidStart" cannot change the query or the operation\'s name, which the server has already read.',
      );
    }
  }

  async #reportDocument(state: DocumentState): Promise<void> {
    const { context } = this;
    context.source = this.request.source;
    context.queryHash = hashOf(context.source);
    await this.#callAll((listener) => listener.didResolveSource?.(context));

    const parsingEndHooks = await this.#callAll((listener) => listener.parsingDidStart?.(context));
    if (state.kind === 'unparsed') return callEndHooks(parsingEndHooks, state.errors[0]);
    context.document = state.document;
    await callEndHooks(parsingEndHooks, undefined);

    const validationEndHooks = await this.#callAll((listener) => listener.validationDidStart?.(context));
    await callEndHooks(validationEndHooks, state.kind === 'invalid' ? state.errors : undefined);
  }

  async #answer(execute: Execute): Promise<void> {
    const { context } = this;
    context.operation = getOperationAST(context.document!, this.request.operationName) ?? undefined;
    context.operationName = context.operation?.name?.value ?? null;
    // A cached answer would end a live query, and with a result that may be out of date.
    if (context.operation?.directives?.some(({ name }) => name.value === 'live'))
      context.overallCachePolicy.restrict({ maxAge: 0 });
    try {
      await this.#callAll((listener) => listener.didResolveOperation?.(context));
    } catch (thrown) {
      return this.#refuse(thrown);
    }
    for (const listener of this.#listeners) {
      const response = await listener.responseForOperation?.(context);
      if (response) return this.#adopt(response);
    }
    return this.#execute(execute);
  }

  async #refuse(thrown: unknown): Promise<void> {
    await this.#reportErrors([toGraphQLError(thrown)]);
    // What was thrown is formatted, and not its wrapper, so that an unexpected error is masked.
    const errors = this.request.formatErrors([thrown]);
    this.context.response.body = { kind: 'single', singleResult: { errors } };
  }

  #adopt(given: GraphQLResponse): void {
    const { response } = this.context;
    const { errors } = singleResultOf(given, 'responseForOperation');
    if (this.#isSubscription && !errors?.length) {
      throw new UnsupportedHookError(
        'The hook "responseForOperation" can refuse a subscription with errors, but cannot serve one.',
      );
    }
    response.body = given.body;
    response.http.status = given.http?.status ?? response.http.status;
    for (const [name, value] of given.http?.headers ?? []) response.http.headers.set(name, value);
  }

  async #execute(execute: Execute): Promise<void> {
    const { context } = this;
    const started = await Promise.all(
      this.#listeners.map((listener) => listener.executionDidStart?.(context)),
    );
    const listeners = started.filter((listener) => !!listener).reverse();
    const watchesFields = this.#listeners.some(
      (listener, index) => !this.#builtInListeners.has(listener) && started[index]?.willResolveField,
    );
    // Field hooks make a subscription's events its subscriber's alone, and Apollo's own have no use for events.
    if (watchesFields || !this.#isSubscription) this.#attachFieldHooks(listeners);
    try {
      await this.#setResult(await execute(context));
    } catch (thrown) {
      await Promise.all(listeners.map((listener) => listener.executionDidEnd?.(toError(thrown))));
      return this.#refuse(thrown);
    }
    await Promise.all(listeners.map((listener) => listener.executionDidEnd?.()));
  }

  #attachFieldHooks(listeners: readonly GraphQLRequestExecutionListener[]): void {
    const hooks = listeners.flatMap((listener) => listener.willResolveField?.bind(listener) ?? []);
    if (hooks.length > 0) this.fieldHooks.attach(this.context.contextValue, hooks);
  }

  async #setResult({ errors, ...rest }: Awaited<ReturnType<Execute>>): Promise<void> {
    if (errors?.length) await this.#reportErrors(errors);
    const singleResult = errors?.length ? { errors: this.request.formatErrors(errors), ...rest } : rest;
    this.context.response.body = { kind: 'single', singleResult };
  }

  async #reportErrors(errors: readonly GraphQLError[]): Promise<void> {
    this.context.errors = errors;
    await this.#callAll((listener) => listener.didEncounterErrors?.(this.context));
  }

  #applyHttpHead(): void {
    const { request } = this;
    // A live query's response has begun, and may belong to a whole group.
    const http = request.isLive ? undefined : request.http;
    if (!http) return;
    const { status, headers } = this.context.response.http;
    if (status !== undefined) request.setStatus(status);
    for (const [name, value] of headers) {
      if (name !== 'cache-control') http.setHeader(name, value);
      // One item cannot speak for its batch, and a stream keeps the header that stops proxies from buffering it.
      else if (!this.#isSubscription) http.setHeader(name, request.isBatched ? 'no-store' : value);
    }
  }

  get #isSubscription(): boolean {
    return this.context.operation?.operation === OperationTypeNode.SUBSCRIPTION;
  }

  #callAll<Result>(
    hook: (listener: GraphQLRequestListener) => Promise<Result> | undefined,
  ): Promise<(Result | undefined)[]> {
    return Promise.all(this.#listeners.map(async (listener) => hook(listener)));
  }
}

/** The hook that started last ends first. */
async function callEndHooks<Outcome>(
  hooks: readonly (((outcome?: Outcome) => Promise<void>) | void)[],
  outcome: Outcome | undefined,
): Promise<void> {
  for (const hook of hooks.toReversed()) if (typeof hook === 'function') await hook(outcome);
}

function singleResultOf({ body }: GraphQLResponse, hook: string): FormattedExecutionResult {
  if (body?.kind === 'single') return body.singleResult;
  throw new UnsupportedHookError(
    `The hook "${hook}" must leave a response whose body is of the kind "single".`,
  );
}
