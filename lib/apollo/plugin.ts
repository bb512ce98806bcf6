import type { ApolloServerPlugin, GraphQLRequestContext } from '@apollo/server';
import {
  type ExecutionArgs,
  type ExecutionResult,
  type GraphQLError,
  type GraphQLFormattedError,
  type GraphQLSchema,
  parse,
} from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { BaseContext } from '../api/context.js';
import type { Plugin } from '../api/plugins.js';
import type { Resolver } from '../execution/plan.js';
import { ADAPTER, type Adapter, type AdapterPlugin, requestOf } from '../pipeline/plugins/adapter.js';
import type { Logger } from '../support/logger.js';
import { listOf, must } from '../support/option-checks.js';
import { memoryCache } from './cache.js';
import { FieldHooks } from './field-hooks.js';
import {
  type ApolloLogger,
  type ApolloOptions,
  checkOptions,
  graphIdentity,
  toApolloLogger,
} from './options.js';
import { loadPeer } from './peer.js';
import { newRequestContext } from './request-context.js';
import { type DocumentState, type Execute, RequestLifecycle } from './request-lifecycle.js';
import { ServerLifecycle } from './server-lifecycle.js';

const checkPlugins = listOf(must('an Apollo Server plugin, which is an object', isRecord));

const UNSUPPORTED_HOOKS = ['contextCreationDidFail', 'invalidRequestWasReceived'] as const;

/** Two adapters would each run cache control, and one would miss the hints that resolvers give to the other. */
const adaptedSchemas = new WeakSet<GraphQLSchema>();

/** One plugin that runs these plugins of Apollo Server, on every transport. It needs `@apollo/server`. */
export function apollo(plugins: readonly ApolloServerPlugin<BaseContext>[], options?: ApolloOptions): Plugin;
/** The same, for plugins that are typed for the application's own context. */
export function apollo<Context extends object>(
  plugins: readonly ApolloServerPlugin<Context>[],
  options?: ApolloOptions,
): Plugin;
export function apollo(plugins: readonly ApolloServerPlugin[], options: ApolloOptions = {}): Plugin {
  checkPlugins(plugins, 'plugins');
  checkOptions(options, '');
  plugins.forEach(refuseUnsupportedHooks);
  const adapter = new ApolloAdapter([...plugins], options);
  const plugin: AdapterPlugin = {
    [ADAPTER]: adapter,
    execute: (args, next) => adapter.run(args, (context) => next(argsFor(args, context))),
    async subscribe(args, next) {
      let events: AsyncIterableIterator<ExecutionResult> | undefined;
      try {
        const { errors } = await adapter.run(args, async (context) => {
          const opened = await next(argsFor(args, context));
          if (!(Symbol.asyncIterator in opened)) return opened;
          events = opened;
          return {};
        });
        if (events && !errors?.length) return events;
        await events?.return?.();
        return { errors };
      } catch (error) {
        await events?.return?.();
        throw error;
      }
    },
  };
  return plugin;
}

function refuseUnsupportedHooks(plugin: ApolloServerPlugin, index: number): void {
  const hook = UNSUPPORTED_HOOKS.find((name) => plugin[name]);
  if (hook)
    throw new TypeError(
      `apollo() cannot run the hook "${hook}" of plugins[${index}]. Use "formatError" instead.`,
    );
}

function argsFor(
  args: ExecutionArgs,
  { document, request, contextValue }: GraphQLRequestContext,
): ExecutionArgs {
  return { ...args, document: document ?? args.document, variableValues: request.variables, contextValue };
}

class ApolloAdapter implements Adapter {
  readonly #fieldHooks = new FieldHooks((error) => this.#logger?.error(error));
  #logger: ApolloLogger | undefined;
  /** Set from the server's start to its stop. */
  #server: ServerLifecycle | undefined;

  constructor(
    private readonly plugins: readonly ApolloServerPlugin[],
    private readonly options: ApolloOptions,
  ) {}

  setup(schema: GraphQLSchema, host: { logger: Logger }): void {
    if (adaptedSchemas.has(schema))
      throw new TypeError('A server takes one apollo(). Give it all of the plugins.');
    adaptedSchemas.add(schema);
    this.#logger = this.options.logger ?? toApolloLogger(host.logger);
  }

  wrapResolver(resolve: Resolver): Resolver {
    return this.#fieldHooks.wrap(resolve);
  }

  async start(schema: GraphQLSchema): Promise<void> {
    const peer = await loadPeer();
    if (this.#server)
      throw new TypeError('This apollo() is in use by another server. Call it once for each.');
    const context = {
      schema,
      logger: this.#logger!,
      cache: this.options.cache ?? memoryCache(),
      apollo: graphIdentity(this.options),
      startedInBackground: false,
    };
    const server = new ServerLifecycle(this.plugins, context, peer);
    this.#server = server;
    try {
      await server.start();
    } catch (error) {
      this.#server = undefined;
      throw error;
    }
  }

  async drain(): Promise<void> {
    await this.#server?.drain();
  }

  async stop(): Promise<void> {
    await this.#server?.stop();
    this.#server = undefined;
  }

  /** The result's errors are formatted already, and the server sends such errors as they are. */
  run(args: ExecutionArgs, execute: Execute): Promise<ExecutionResult> {
    const lifecycle = this.#lifecycleOf(args.contextValue as object, args.variableValues ?? undefined);
    return lifecycle.run({ kind: 'valid', document: args.document }, execute) as Promise<ExecutionResult>;
  }

  async onRequestError(
    errors: readonly GraphQLError[],
    context: object,
  ): Promise<readonly GraphQLFormattedError[] | void> {
    const { source, params } = requestOf(context);
    const lifecycle = this.#lifecycleOf(context, params.variables);
    return (await lifecycle.run(documentStateOf(source, errors), async () => ({ errors }))).errors;
  }

  #lifecycleOf(
    contextValue: object,
    variables: Readonly<Record<string, unknown>> | undefined,
  ): RequestLifecycle {
    const server = this.#server;
    if (!server) throw new Error("Apollo's plugins have stopped.");
    const request = requestOf(contextValue);
    const context = newRequestContext(server, request, contextValue, variables);
    return new RequestLifecycle(server, this.#fieldHooks, request, context);
  }
}

/** Apollo Server finds a wrong variable or operation name only while it executes, so such a document counts as valid. */
function documentStateOf(source: string, errors: readonly GraphQLError[]): DocumentState {
  const { code } = errors[0].extensions;
  // A document that is over a limit is not parsed a second time.
  if (code === 'GRAPHQL_PARSE_FAILED' || code === 'LIMIT_EXCEEDED') return { kind: 'unparsed', errors };
  const document = parse(source);
  return code === 'GRAPHQL_VALIDATION_FAILED'
    ? { kind: 'invalid', errors, document }
    : { kind: 'valid', document };
}
