import { isIPv6 } from 'node:net';
import type { TemplatedApp, us_listen_socket } from 'uWebSockets.js';
import { Close } from '../protocol/close-codes.js';
import type { ServerOptions, TlsOptions } from './api/options.js';
import type { ListenOptions, Server, ServerStats } from './api/server.js';
import { disconnectedError } from './auth/tokens.js';
import { drain } from './drain.js';
import { HttpTransport } from './http/transport.js';
import { Pipeline } from './pipeline/pipeline.js';
import type { Attachment, Hub } from './realtime/hub.js';
import { hubOf } from './realtime/pubsub.js';
import { type Settings, toSettings } from './settings.js';
import { SocketTransport } from './socket/transport.js';
import { Subscriptions } from './subscription/subscriptions.js';
import { reused } from './support/error-codes.js';
import { aBoolean, fields, must, optionError } from './support/option-checks.js';
import { spellingsOf } from './transport/incoming.js';
import { Origins } from './transport/origins.js';
import { loadUws, type Uws, warnOfOldBuild } from './transport/uws.js';

/** Makes a server. Throws for a wrong or unknown option, and for a directive that could not be enforced. */
export function createServer<Extra extends object = object, Services = unknown>(
  options: ServerOptions<Extra, Services>,
): Server {
  return new GraphQLServer(toSettings(options as unknown as ServerOptions));
}

/** Without this flag, a second server on a taken port would silently share it. */
const EXCLUSIVE_PORT = 1;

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
  readonly app: TemplatedApp;
  readonly #uws = loadUws();
  readonly #pipeline: Pipeline;
  readonly #sockets: SocketTransport;
  readonly #http: HttpTransport;
  readonly #hub: Hub | undefined;
  readonly #attachment: Attachment;
  readonly #listeners: us_listen_socket[] = [];
  #closed: Promise<void> | undefined;
  #closeBy = Infinity;

  constructor(settings: Settings) {
    const origins = new Origins(settings);
    this.#pipeline = new Pipeline(settings, (pipeline) => new Subscriptions(pipeline));
    this.#sockets = new SocketTransport(this.#pipeline, origins);
    this.#http = new HttpTransport(this.#pipeline, origins);
    this.app = createApp(this.#uws, settings.tls);
    for (const path of spellingsOf(settings.path)) this.app.ws(path, this.#sockets.behavior(this.#uws));
    this.#http.mount(this.app, () => this.#hub?.broker.healthy ?? true);
    this.#hub = hubOf(settings.pubsub);
    this.#attachment = {
      logger: settings.logger,
      maxQueuedEvents: settings.limits.maxQueuedEvents,
      disconnectUser: (id) => this.#disconnectHere(id),
    };
    this.#hub?.attach(this.#attachment);
  }

  async listen(options: ListenOptions = {}): Promise<{ url: string; port: number }> {
    checkListenOptions(options, '');
    if (this.#closed) throw new Error('The server is closed.');
    const { port = 4000, host = '127.0.0.1', reusePort = false } = options;
    let listener = bind(this.app, host, port, reusePort);
    const bound = this.#uws.us_socket_local_port(listener);
    // uWebSockets.js shares only a port that was asked for by number.
    if (port === 0 && reusePort) {
      this.#uws.us_listen_socket_close(listener);
      listener = bind(this.app, host, bound, reusePort);
    }
    const { tls, path, logger } = this.#pipeline.settings;
    if (this.#listeners.push(listener) === 1) warnOfOldBuild(this.app, logger);
    return {
      url: `${tls ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${bound}${path}`,
      port: bound,
    };
  }

  async close(options: { readonly timeout?: number | undefined } = {}): Promise<void> {
    checkCloseOptions(options, '');
    // A second call, as from an operator's second signal, may hurry the first.
    this.#closeBy = Math.min(this.#closeBy, performance.now() + (options.timeout ?? 10_000));
    await (this.#closed ??= this.#close());
  }

  disconnectUser(id: string): Promise<void> {
    if (typeof id !== 'string') throw new TypeError("A user's id must be a string.");
    if (!this.#hub) return Promise.resolve(this.#disconnectHere(id));
    const told = this.#hub.disconnectUser(id);
    // A caller that does not wait for the other nodes must not lose its process to a broker that is down.
    told.catch((err: unknown) =>
      this.#pipeline.settings.logger.error({ err }, 'Other nodes could not be told to disconnect a user.'),
    );
    return told;
  }

  stats(): ServerStats {
    const { counters, operations } = this.#pipeline;
    return { sockets: this.#sockets.connections.size, operations: operations.size, ...counters };
  }

  async #close(): Promise<void> {
    for (const listener of this.#listeners) this.#uws.us_listen_socket_close(listener);
    await drain(this.#pipeline, this.#sockets, this.#http, () => performance.now() >= this.#closeBy);
    this.app.close();
    this.#pipeline.deadlines.close();
    this.#sockets.initDeadlines.close();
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

function bind(app: TemplatedApp, host: string, port: number, shared: boolean): us_listen_socket {
  // Both builds take a host with flags, and call back at once, though their types say neither.
  const listen = app.listen as (...args: unknown[]) => void;
  let listener: us_listen_socket | false = false;
  listen.call(app, host, port, shared ? 0 : EXCLUSIVE_PORT, (made: typeof listener) => (listener = made));
  if (listener) return listener;
  throw new Error(
    `Cannot listen on ${host}:${port}: the port is in use or not allowed, or the host is not this machine's.`,
  );
}

function createApp(uws: Uws, tls: TlsOptions | undefined): TemplatedApp {
  if (tls === undefined) return uws.App();
  const { keyFile, certFile, passphrase } = tls;
  try {
    return uws.SSLApp({
      key_file_name: keyFile,
      cert_file_name: certFile,
      ...(passphrase && { passphrase }),
    });
  } catch {
    throw optionError(
      'tls',
      'does not give a PEM key, its certificate and, if the key has one, its passphrase',
    );
  }
}
