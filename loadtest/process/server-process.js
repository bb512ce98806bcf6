import { fileURLToPath } from 'node:url';
import { startChild, stopChild } from './children.js';

const HOST_SCRIPT = fileURLToPath(new URL('./host.js', import.meta.url));

/** A server in a process of its own. `call` reaches the functions of host.js. */
export class ServerProcess {
  port;
  #child;
  #pending = new Map();
  #nextId = 0;

  constructor({ core, nodeFlags = [] } = {}) {
    this.#child = startChild(process.execPath, [...nodeFlags, HOST_SCRIPT], {
      core,
      env: { ...process.env, NODE_ENV: 'production' },
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
    this.#child.on('message', ({ id, value, error }) => this.#settle(id, error && new Error(error), value));
    this.#child.on('exit', (code, signal) => {
      for (const id of this.#pending.keys())
        this.#settle(id, new Error(`The server exited (${signal ?? code})`));
    });
  }

  get hasExited() {
    return this.#child.exitCode !== null || this.#child.signalCode !== null;
  }

  /** Calls `start(options)` of the module at a URL. */
  async start(module, options = {}) {
    this.port = await this.call('start', String(module), options);
  }

  call(name, ...args) {
    const id = this.#nextId++;
    return new Promise((resolve, reject) => {
      this.#pending.set(id, { resolve, reject });
      this.#child.send({ id, name, args }, (error) => error && this.#settle(id, error));
    });
  }

  stop() {
    return stopChild(this.#child);
  }

  #settle(id, error, value) {
    const call = this.#pending.get(id);
    this.#pending.delete(id);
    if (error) call?.reject(error);
    else call?.resolve(value);
  }
}
