import type { TlsOptions } from '../../api/options.js';
import type { Logger } from '../../support/logger.js';
import type { Endpoints, Engine, EngineOptions, HttpChannel } from '../port.js';
import { unusableTls } from '../tls.js';
import type { UwsApp } from './app-type.js';
import type { Uws, UwsRouter } from './binding.js';
import { UwsHttpChannel } from './http-channel.js';
import { warnOfOldBuild } from './load.js';
import { socketBehavior } from './sockets.js';

/** Without this flag, a second server on a taken port would silently share it. */
const EXCLUSIVE_PORT = 1;

type Method = 'get' | 'post' | 'head' | 'options' | 'any';

export class UwsEngine implements Engine {
  readonly #router: UwsRouter;
  readonly #logger: Logger;
  readonly #listeners: object[] = [];

  constructor(
    private readonly uws: Uws,
    { sockets, http, otherPaths }: Endpoints,
    { tls, logger }: EngineOptions,
  ) {
    this.#router = createRouter(uws, tls);
    this.#logger = logger;
    for (const route of sockets.path.routes) this.#router.ws(route, socketBehavior(uws, sockets));
    // Each method is routed by name, since a wildcard route of the application's would win over `any`.
    for (const route of http.path.routes)
      this.#route(route, ['get', 'post', 'head', 'options', 'any'], (channel) => http.serve(channel));
    for (const path of http.healthPaths)
      this.#route(path, ['get', 'head'], (channel) => http.serveHealth(channel));
    if (otherPaths) this.#route('/*', ['any'], (channel) => otherPaths.serve(channel));
  }

  get app(): UwsApp {
    return this.#router as unknown as UwsApp;
  }

  async listen(host: string, port: number, shared: boolean): Promise<number | undefined> {
    let listener = this.#bind(host, port, shared);
    if (!listener) return undefined;
    const bound = this.uws.us_socket_local_port(listener);
    // Only a port that was asked for by number is shared.
    if (port === 0 && shared) {
      this.uws.us_listen_socket_close(listener);
      listener = this.#bind(host, bound, shared);
      if (!listener) return undefined;
    }
    if (this.#listeners.push(listener) === 1) warnOfOldBuild(this.#router, this.#logger);
    return bound;
  }

  stopListening(): void {
    for (const listener of this.#listeners.splice(0)) this.uws.us_listen_socket_close(listener);
  }

  close(): void {
    this.#router.close();
  }

  #route(pattern: string, methods: readonly Method[], serve: (channel: HttpChannel) => void): void {
    const isLiteral = !/[:*]/.test(pattern);
    for (const method of methods) {
      const known = method === 'any' ? undefined : method.toUpperCase();
      this.#router[method](pattern, (res, req) => {
        const path = known && isLiteral ? pattern : req.getUrl();
        const channel = new UwsHttpChannel(res, req, known ?? req.getMethod().toUpperCase(), path);
        serve(channel);
        channel.watch();
      });
    }
  }

  #bind(host: string, port: number, shared: boolean): object | false {
    let listener: object | false = false;
    this.#router.listen(host, port, shared ? 0 : EXCLUSIVE_PORT, (made) => (listener = made));
    return listener;
  }
}

function createRouter(uws: Uws, tls: TlsOptions | undefined): UwsRouter {
  if (tls === undefined) return uws.App();
  const { keyFile, certFile, passphrase } = tls;
  try {
    return uws.SSLApp({
      key_file_name: keyFile,
      cert_file_name: certFile,
      ...(passphrase && { passphrase }),
    });
  } catch {
    throw unusableTls();
  }
}
