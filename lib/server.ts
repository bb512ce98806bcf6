import { isIPv6 } from 'node:net';
import { Close } from '../protocol/close-codes.js';
import type { LiveOption, ServerOptions } from './api/options.js';
import type { ListenOptions, LocalRequest, LocalResult, Server, ServerStats } from './api/server.js';
import { disconnectedError } from './auth/tokens.js';
import type { User } from './auth/user.js';
import { drain, finishInTime } from './drain.js';
import { EngineChoice } from './engine/choice.js';
import { serveFetch } from './engine/fetch/channel.js';
import { FallbackRoute } from './engine/fetch/fallback.js';
import { LocalClient } from './engine/local/client.js';
import { Attachments } from './engine/node/attachments.js';
import { hostedHandler } from './engine/node/handler.js';
import type { NodeHandler, NodeServer } from './engine/node/types.js';
import type { UwsApp } from './engine/uws/app-type.js';
import { HttpTransport } from './http/transport.js';
import { Pipeline } from './pipeline/pipeline.js';
import type { AttachedServer, Hub } from './pubsub/hub.js';
import { hubOf } from './pubsub/pubsub.js';
import { type Settings, toSettings } from './settings.js';
import { socketTools } from './socket/tools.js';
import { SocketTransport } from './socket/transport.js';
import { Subscriptions } from './subscription/subscriptions.js';
import { reused } from './support/error-codes.js';
import { aBoolean, fields, must } from './support/option-checks.js';
import { Origins } from './transport/origins.js';

/** Makes a server. Throws for a wrong or unknown option, and for a directive that could not be enforced. */
export function createServer<
  Extra extends object = object,
  Services = unknown,
  Viewer extends User = User,
  Live extends LiveOption = LiveOption,
>(options: ServerOptions<Extra, Services, Viewer, Live>): Server {
  return serverFor(toSettings(options as unknown as ServerOptions));
}

/** @internal */
export function serverFor(settings: Settings): Server {
  return new GraphQLServer(settings);
}

/** @internal Rejects if a plugin of this server cannot start. */
export function pluginsStarted(server: Server): Promise<void> {
  return GraphQLServer.pluginsStarted(server as GraphQLServer);
}

const NODE_REUSE_HINT = ' Outside node:cluster, "reusePort" on the node engine needs Linux and Node.js 22.';

const checkListenOptions = fields({
  port: must(
    'a whole number from 0 to 65535',
    (port) => Number.isInteger(port) && Number(port) >= 0 && Number(port) <= 65535,
  ),
  host: must('a host name or an address', (host) => typeof host === 'string' && host !== ''),
  reusePort: aBoolean,
});
const checkCloseOptions = fields({
  timeout: must('a number of milliseconds', (ms) => typeof ms === 'number' && ms >= 0),
});

class GraphQLServer implements Server {
  readonly handler: NodeHandler;
  readonly fetch = (request: Request): Promise<Response> => serveFetch(this.#http, request);
  readonly #settings: Settings;
  readonly #engines: EngineChoice;
  readonly #hosts: Attachments;
  readonly #local: LocalClient;
  readonly #fallback: FallbackRoute | undefined;
  readonly #pipeline: Pipeline;
  readonly #sockets: SocketTransport;
  readonly #http: HttpTransport;
  readonly #hub: Hub | undefined;
  readonly #attachment: AttachedServer;
  readonly #stopMetrics: (() => void) | undefined;
  #closed: Promise<void> | undefined;
  #closeBy = Infinity;

  constructor(settings: Settings) {
    this.#settings = settings;
    const origins = new Origins(settings);
    this.#pipeline = new Pipeline(settings, (pipeline) => new Subscriptions(pipeline));
    this.#sockets = new SocketTransport(socketTools(this.#pipeline, settings), origins);
    this.#http = new HttpTransport(
      this.#pipeline,
      settings,
      origins,
      () => this.#hub?.broker.healthy ?? true,
    );
    this.#fallback = settings.fallback && new FallbackRoute(settings.fallback, settings, this.#pipeline);
    const endpoints = { sockets: this.#sockets, http: this.#http, otherPaths: this.#fallback };
    this.#engines = new EngineChoice(settings.engine, endpoints, settings);
    this.#hosts = new Attachments(this.#sockets, settings.routesUpgrades);
    this.#local = new LocalClient(this.#http, this.#http.path.example);
    this.handler = hostedHandler(this.#http);
    this.#hub = hubOf(settings.pubsub);
    this.#attachment = {
      logger: settings.logger,
      limits: settings.limits,
      disconnectUser: (id) => this.#disconnectHere(id),
    };
    this.#hub?.attach(this.#attachment);
    this.#stopMetrics = settings.tracing?.watch(() => this.stats());
    this.#pipeline.plugins?.start(this.#pipeline.schema);
  }

  static async pluginsStarted(server: GraphQLServer): Promise<void> {
    await server.#pipeline.plugins?.starting;
  }

  get app(): UwsApp {
    return this.#engines.app;
  }

  get engine(): 'uws' | 'node' {
    return this.#engines.name;
  }

  attach(httpServer: NodeServer): void {
    this.#checkOpen();
    this.#hosts.add(httpServer);
  }

  execute(request: LocalRequest): Promise<LocalResult> {
    return this.#local.execute(request);
  }

  subscribe(request: LocalRequest): Promise<AsyncIterableIterator<LocalResult>> {
    return this.#local.subscribe(request);
  }

  async listen(options: ListenOptions = {}): Promise<{ url: string; port: number }> {
    checkListenOptions(options, '');
    const starting = this.#pipeline.plugins?.starting;
    if (starting) await starting;
    this.#checkOpen();
    const { port = 4000, host = '127.0.0.1', reusePort = false } = options;
    const bound = await this.#engines.engine.listen(host, port, reusePort);
    this.#checkOpen();
    if (bound === undefined) {
      const hint = reusePort && this.engine === 'node' ? NODE_REUSE_HINT : '';
      throw new Error(
        `Cannot listen on ${host}:${port}: the port is in use or not allowed, or the host is not this machine's.${hint}`,
      );
    }
    const scheme = this.#settings.tls ? 'https' : 'http';
    return {
      url: `${scheme}://${isIPv6(host) ? `[${host}]` : host}:${bound}${this.#http.path.example}`,
      port: bound,
    };
  }

  async close(options: { readonly timeout?: number | undefined } = {}): Promise<void> {
    checkCloseOptions(options, '');
    // A second call, as from an operator's second signal, may bring the deadline forward.
    this.#closeBy = Math.min(this.#closeBy, performance.now() + (options.timeout ?? 10_000));
    await (this.#closed ??= this.#close());
  }

  disconnectUser(id: string): Promise<void> {
    if (typeof id !== 'string') throw new TypeError("A user's id must be a string.");
    if (!this.#hub) return Promise.resolve(this.#disconnectHere(id));
    const broadcast = this.#hub.disconnectUser(id);
    // A caller that does not wait for the other nodes must not lose its process to a broker that is down.
    broadcast.catch((err: unknown) =>
      this.#settings.logger.error({ err }, 'Other nodes could not be told to disconnect a user.'),
    );
    return broadcast;
  }

  stats(): ServerStats {
    const { counters, operations, subscriptions } = this.#pipeline;
    const live = subscriptions.liveStats();
    return {
      sockets: this.#sockets.connections.size,
      operations: operations.size,
      ...counters,
      ...(live && { live }),
    };
  }

  #checkOpen(): void {
    if (this.#closed) throw new Error('The server is closed.');
  }

  async #close(): Promise<void> {
    this.#engines.created?.stopListening();
    const { plugins, schema } = this.#pipeline;
    const isLate = (): boolean => performance.now() >= this.#closeBy;
    if (plugins) await finishInTime(plugins.close('drain', schema), isLate);
    await drain(this.#pipeline, this.#sockets, this.#http, this.#fallback, isLate);
    this.#engines.created?.close();
    this.#hosts.close();
    this.#pipeline.deadlines.close();
    this.#sockets.close();
    this.#stopMetrics?.();
    this.#http.uploads?.close();
    if (plugins) await finishInTime(plugins.close('stop', schema), isLate);
    await this.#hub?.detach(this.#attachment);
  }

  #disconnectHere(id: string): void {
    const error = reused(disconnectedError());
    this.#pipeline.authenticator.disconnect(id);
    for (const connection of this.#sockets.connections) {
      if (connection.user?.id === id || connection.session.user?.id === id)
        connection.evict(Close.Forbidden, error.message);
    }
    for (const exchange of this.#http.exchanges)
      if ((exchange.operation ?? exchange).user?.id === id) exchange.eviction = error;
    for (const operation of this.#pipeline.operations) if (operation.user?.id === id) operation.evict(error);
  }
}
