import type { ApolloServerPlugin, GraphQLServerContext, GraphQLServerListener } from '@apollo/server';
import { type GraphQLSchema, isObjectType } from 'graphql';
import { toError } from './errors.js';
import type { Peer } from './peer.js';

/** Apollo's own plugins have an id, which each shares with the plugin that disables it. */
export function builtInId(plugin: ApolloServerPlugin): string | undefined {
  return (plugin as { __internal_plugin_id__?: string }).__internal_plugin_id__;
}

/** The plugins of one server, from its start to its stop. */
export class ServerLifecycle {
  readonly plugins: readonly ApolloServerPlugin[];
  #listeners: GraphQLServerListener[] = [];

  constructor(
    given: readonly ApolloServerPlugin[],
    readonly context: GraphQLServerContext,
    readonly peer: Peer,
  ) {
    this.plugins = withDefaults(given, context.schema, peer);
  }

  async start(): Promise<void> {
    this.#warnOfMissingReporters();
    const starts = this.plugins.map(async (plugin) => plugin.serverWillStart?.(this.context));
    const outcomes = await Promise.allSettled(starts);
    this.#listeners = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' && outcome.value) || []);
    try {
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
      if (this.#listeners.some((listener) => listener.renderLandingPage))
        throw new TypeError(
          'apollo() cannot run the hook "renderLandingPage". Use the "ide" option instead.',
        );
      for (const listener of this.#listeners)
        listener.schemaDidLoadOrUpdate?.({ apiSchema: this.context.schema });
    } catch (thrown) {
      await this.notify(this.plugins, (plugin) => plugin.startupDidFail?.({ error: toError(thrown) }));
      // A plugin that did start may have a timer that would keep the process alive.
      await this.stop();
      throw thrown;
    }
  }

  drain(): Promise<void> {
    return this.notify(this.#listeners, (listener) => listener.drainServer?.());
  }

  stop(): Promise<void> {
    return this.notify(this.#listeners, (listener) => listener.serverWillStop?.());
  }

  /** For hooks that cannot change an outcome. Each one runs to its end, and what it throws is logged. */
  async notify<Target>(targets: readonly Target[], hook: (target: Target) => unknown): Promise<void> {
    const outcomes = await Promise.allSettled(targets.map(async (target) => hook(target)));
    for (const outcome of outcomes)
      if (outcome.status === 'rejected') this.context.logger.error(outcome.reason);
  }

  /** Apollo Server adds these by itself. Here nothing is sent to another service unless a plugin is listed. */
  #warnOfMissingReporters(): void {
    const { apollo, schema, logger } = this.context;
    const expected = {
      UsageReporting: apollo.key !== undefined && !isSubgraph(schema),
      SchemaReporting: process.env.APOLLO_SCHEMA_REPORTING === 'true',
    };
    for (const [id, isExpected] of Object.entries(expected)) {
      if (isExpected && !includesBuiltIn(this.plugins, id))
        logger.warn(
          `apollo() does not add ApolloServerPlugin${id} by itself. List it, or ApolloServerPlugin${id}Disabled.`,
        );
    }
  }
}

/** Adds what Apollo Server adds: cache control, which the response cache needs, and inline traces for a subgraph. */
function withDefaults(
  given: readonly ApolloServerPlugin[],
  schema: GraphQLSchema,
  peer: Peer,
): ApolloServerPlugin[] {
  const plugins = [...given];
  if (!includesBuiltIn(given, 'CacheControl')) plugins.push(peer.cacheControl());
  if (isSubgraph(schema) && !includesBuiltIn(given, 'InlineTrace')) plugins.push(peer.inlineTrace());
  return plugins;
}

function includesBuiltIn(plugins: readonly ApolloServerPlugin[], id: string): boolean {
  return plugins.some((plugin) => builtInId(plugin) === id);
}

function isSubgraph(schema: GraphQLSchema): boolean {
  const service = schema.getType('_Service');
  return isObjectType(service) && 'sdl' in service.getFields();
}
