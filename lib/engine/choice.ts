import type { Endpoints, Engine, EngineOptions } from './port.js';
import { NodeEngine } from './node/engine.js';
import { withSharedPorts } from './shared-ports.js';
import { readTls } from './tls.js';
import type { UwsApp } from './uws/app-type.js';
import { UwsEngine } from './uws/engine.js';
import { loadUws } from './uws/load.js';

/** The engine that `listen` uses. Under `'auto'` the choice waits for the first use, since choosing loads the binary. */
export class EngineChoice {
  #chosen: Engine | undefined;
  #engine: Engine | undefined;

  constructor(
    private readonly wanted: 'auto' | 'uws' | 'node',
    private readonly endpoints: Endpoints,
    private readonly options: EngineOptions,
  ) {
    if (options.tls) readTls(options.tls);
    if (wanted === 'uws') this.#chosen = new UwsEngine(loadUws(), endpoints, options);
  }

  /** Undefined until an engine has been needed. */
  get created(): Engine | undefined {
    return this.#engine ?? this.#chosen;
  }

  get engine(): Engine {
    this.#engine ??= withSharedPorts(this.#choose());
    return this.#engine;
  }

  get name(): 'uws' | 'node' {
    return this.#choose() instanceof UwsEngine ? 'uws' : 'node';
  }

  get app(): UwsApp {
    const engine = this.#choose();
    if (engine instanceof UwsEngine) return engine.app;
    throw new Error(
      '"server.app" belongs to uWebSockets.js, and this server runs on the "node" engine. Serve routes of your own ' +
        'through the "fallback" option, which works on both.',
    );
  }

  #choose(): Engine {
    if (this.wanted === 'auto') this.#chosen ??= this.#tryUws();
    this.#chosen ??= new NodeEngine(this.endpoints, this.options);
    return this.#chosen;
  }

  #tryUws(): Engine | undefined {
    let uws;
    try {
      uws = loadUws();
    } catch (error) {
      const { message, cause } = error as Error;
      this.options.logger.warn(
        { cause: String(cause).replace(/\s+/g, ' ').split(' Require stack:')[0] },
        `${message} This server runs on node:http and ws instead, at 1.6 to 2.9 times the CPU time and with more memory for each socket. ` +
          'Set the option "engine" to "node" to choose that, or to "uws" to make this an error.',
      );
      return undefined;
    }
    return new UwsEngine(uws, this.endpoints, this.options);
  }
}
