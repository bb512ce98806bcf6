import { mapSchema } from '@graphql-tools/utils';
import { assertValidSchema, type ExecutionResult, GraphQLError, type GraphQLSchema } from 'graphql';
import type { Plugin, SubscribeResult } from '../../api/plugins.js';
import type { Authorizer } from '../../auth/authorizer.js';
import { type Policies, readRules } from '../../auth/rules.js';
import { RequestErrors } from '../../document/request-errors.js';
import type { Resolver } from '../../execution/plan.js';
import { checkPlacement } from '../../schema/directives.js';
import { objectFields } from '../../schema/fields.js';
import { detached } from '../../support/detached.js';
import { Refusal, unshared } from '../../support/error-codes.js';
import type { Logger } from '../../support/logger.js';
import type { Scope } from '../scope.js';
import { ADAPTER, type Adapter, type AdapterPlugin } from './adapter.js';
import type { Hook } from './chain.js';
import { toFailure } from './results.js';

/** A server's plugins: their hooks in order, and the start and stop of the adapters among them. */
export class Plugins {
  /** Undefined if no plugin has that hook. */
  readonly execute: readonly Hook<ExecutionResult>[] | undefined;
  readonly subscribe: readonly Hook<SubscribeResult>[] | undefined;
  /** Set until every adapter has started. If one fails to, this stays, and rejects. */
  starting: Promise<void> | undefined;
  readonly #adapters: readonly Adapter[];
  readonly #started: Adapter[] = [];

  constructor(
    plugins: readonly Plugin[],
    private readonly logger: Logger,
  ) {
    const execute = plugins.flatMap((plugin) => plugin.execute?.bind(plugin) ?? []);
    const subscribe = plugins.flatMap((plugin) => plugin.subscribe?.bind(plugin) ?? []);
    this.execute = execute.length > 0 ? execute : undefined;
    this.subscribe = subscribe.length > 0 ? (subscribe as Hook<SubscribeResult>[]) : undefined;
    this.#adapters = plugins.flatMap((plugin) => (plugin as Partial<AdapterPlugin>)[ADAPTER] ?? []);
  }

  get wrapsResolvers(): boolean {
    return this.#adapters.some((adapter) => adapter.wrapResolver);
  }

  /** The schema to serve. It is a copy if adapters or `guardInPlace` may change it, since the application's never is. */
  setup(given: GraphQLSchema, policies: Policies): GraphQLSchema {
    if (!this.#adapters.some((adapter) => adapter.setup) && readRules(given, policies).size === 0)
      return given;
    let schema = mapSchema(given);
    for (const adapter of this.#adapters) schema = adapter.setup?.(schema, { logger: this.logger }) ?? schema;
    assertValidSchema(schema);
    checkPlacement(schema);
    return schema;
  }

  /** The first adapter's wrapper is the outermost. */
  wrapResolver(resolve: Resolver): Resolver {
    return this.#adapters.reduceRight((inner, adapter) => adapter.wrapResolver?.(inner) ?? inner, resolve);
  }

  start(schema: GraphQLSchema): void {
    if (this.#adapters.length === 0) return;
    this.starting = detached(() => this.#startInOrder(schema));
    this.starting.then(
      () => (this.starting = undefined),
      (err: unknown) => this.logger.error({ err }, 'A plugin could not start, so every operation fails.'),
    );
  }

  /** Never rejects. */
  async close(stage: 'drain' | 'stop', schema: GraphQLSchema): Promise<void> {
    await Promise.allSettled([this.starting]);
    for (const adapter of this.#started) {
      try {
        await adapter[stage]?.(schema);
      } catch (err) {
        this.logger.error({ err }, 'A plugin failed as the server closed.');
      }
    }
  }

  /** Whether an adapter is to hear of this error, which has refused a document or its variables. */
  hearsOf(error: unknown): error is RequestErrors | GraphQLError {
    const isClients =
      error instanceof RequestErrors || (error instanceof GraphQLError && !(error instanceof Refusal));
    return isClients && this.#adapters.some((adapter) => adapter.onRequestError);
  }

  /** Rejects with the error, or with what the adapters have put in its place. */
  async failRequest(error: RequestErrors | GraphQLError, scope: Scope, schema: GraphQLSchema): Promise<void> {
    const context = await scope.context();
    const given = error instanceof RequestErrors ? error.errors : [unshared(error) as GraphQLError];
    let errors: readonly unknown[] = given;
    for (const adapter of this.#adapters) {
      const replacement = await adapter.onRequestError?.(errors.map(asGraphQLError), context, schema);
      if (replacement?.length) errors = replacement;
    }
    throw toFailure(errors, scope);
  }

  async #startInOrder(schema: GraphQLSchema): Promise<void> {
    for (const adapter of this.#adapters) {
      await adapter.start?.(schema);
      this.#started.push(adapter);
    }
  }
}

/** Puts `@authorize` into the schema's resolvers, so that it also holds for a plugin that runs an executor of its own. */
export function guardInPlace(schema: GraphQLSchema, authorizer: Authorizer): void {
  for (const { field } of objectFields(schema))
    if (authorizer.rulesOf(field).length > 0) field.resolve = authorizer.resolverOf(field);
}

/** An earlier adapter may have formatted the error. */
function asGraphQLError(error: unknown): GraphQLError {
  if (error instanceof GraphQLError) return error;
  const { message, extensions } = error as GraphQLError;
  return new GraphQLError(message, { extensions });
}
