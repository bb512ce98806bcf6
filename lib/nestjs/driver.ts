import { Inject } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AbstractGraphQLDriver } from '@nestjs/graphql';
import { type DocumentNode, type GraphQLSchema, printSchema } from 'graphql';
import type { Server } from '../api/server.js';
import { PathPattern } from '../engine/path-pattern.js';
import { withDeclarations } from '../schema/type-defs.js';
import { pluginsStarted, serverFor } from '../server.js';
import { type Settings, toSettings } from '../settings.js';
import { andThen, attempt } from '../support/maybe-promise.js';
import { translateException } from './exceptions.js';
import { hooksInterceptor } from './graphql-ws-hooks.js';
import { MOUNTS } from './mounts.js';
import { type MolinilloDriverConfig, serverOptionsOf, socketHooksOf, socketModeOf } from './options.js';
import { pluginsOf } from './plugins.js';
import { requestHooksPlugin } from './request-hooks.js';
import { rememberSockets, withNestFields } from './requests.js';
import { filtered, keepSubscribeContexts, type Resolver } from './subscriptions.js';
import { declaredTypeDefs } from './type-defs.js';
import { keepFilesInPipes } from './uploads.js';

/** The `driver` of `GraphQLModule`. It serves HTTP and sockets on Nest's own port. */
export class MolinilloDriver extends AbstractGraphQLDriver<MolinilloDriverConfig> {
  #server: Server | undefined;
  #settings: Settings | undefined;
  declare private readonly modules: ModulesContainer;

  static {
    Inject(ModulesContainer)(this.prototype, 'modules');
  }

  /** For `execute`, `disconnectUser` and `stats`. Throws until the app has been initialized. */
  get instance(): Server {
    if (this.#server) return this.#server;
    throw new Error('The server is made by "app.init()" or "app.listen()", in an app with an HTTP adapter.');
  }

  override async mergeDefaultOptions(options: MolinilloDriverConfig): Promise<MolinilloDriverConfig> {
    const declared = await declaredTypeDefs(options, (sources) => this.declareDirectives(sources));
    return super.mergeDefaultOptions({ ...options, ...declared });
  }

  async start(config: MolinilloDriverConfig): Promise<void> {
    const adapter = this.httpAdapterHost.httpAdapter;
    const mount = MOUNTS.get(adapter.getType());
    if (!mount)
      throw new Error(
        `MolinilloDriver runs on the Express, Fastify and Node adapters, not on "${adapter.getType()}".`,
      );
    const plugins = pluginsOf(config, this.modules);
    const hooksHost = this.resolverDecoratorHost;
    if (hooksHost?.hasRequestHooks?.()) plugins.unshift(requestHooksPlugin(hooksHost));
    const settings = toSettings({ ...serverOptionsOf(config), plugins });
    const socketMode = socketModeOf(config);
    const socketHooks = socketHooksOf(config);
    this.#settings = settings;
    if (!settings.schema)
      throw new Error('GraphQLModule needs "autoSchemaFile", "typePaths", "typeDefs" or "schema".');
    if (config.definitions?.path)
      await this.graphQlFactory.generateDefinitions(await this.printSchema(settings.schema), config);

    keepSubscribeContexts(settings.schema);
    if (settings.uploads) keepFilesInPipes();
    const server = serverFor({
      ...settings,
      context: (base) => settings.context!(withNestFields(base)),
      socketInterceptors: [
        rememberSockets,
        ...(socketHooks ? [hooksInterceptor(socketHooks, settings.logger)] : []),
        ...(settings.socketInterceptors ?? []),
      ],
      translateError: config.autoTransformHttpErrors === false ? undefined : translateException,
      routesUpgrades: socketMode === 'behind-middleware',
    });
    this.#server = server;
    await pluginsStarted(server);
    if (socketMode !== 'off') server.attach(adapter.getHttpServer());
    mount(adapter.getInstance(), new PathPattern(settings.path), server.handler);
    if (config.stopOnApplicationShutdown) {
      // Nest 11 would call `stop` only once its HTTP server has closed, which waits for our sockets.
      const closeAdapter = adapter.close.bind(adapter);
      adapter.close = () => this.stop().then(closeAdapter);
    }
  }

  async stop(): Promise<void> {
    await this.#server?.close();
  }

  /** @internal */
  protected declareDirectives(sources: string[]): DocumentNode {
    return withDeclarations(sources);
  }

  /** @internal The SDL that `definitions` are generated from. */
  protected async printSchema(schema: GraphQLSchema): Promise<string> {
    return printSchema(schema);
  }

  /** @internal */
  override subscriptionWithFilter(
    instance: unknown,
    filter: (event: unknown, args: unknown, context: object) => unknown,
    makeSubscribe: () => Resolver,
  ): Resolver {
    const subscribe = makeSubscribe();
    // Under Nest's other drivers too, a filter that throws skips the event.
    const skip = (err: unknown): false => {
      this.#settings!.logger.error({ err }, "A subscription's filter threw, so the event is skipped.");
      return false;
    };
    return (root, args, context, info) =>
      andThen(subscribe(root, args, context, info), (source) =>
        filtered(source, (event) =>
          attempt(
            () => andThen(filter.call(instance, event, args, context), (verdict) => verdict === true),
            skip,
          ),
        ),
      );
  }
}
