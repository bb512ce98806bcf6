import { startProxy } from '../../test/support/tcp-proxy.js';
import { ServerProcess } from '../process/server-process.js';

/** A place for a server process, with a proxy in front of it and one on its way to each server of the store. */
export class Node {
  name;
  isRunning = false;
  port;
  front;
  links;
  #options;
  #process;

  constructor(name) {
    this.name = name;
  }

  async open(store, options) {
    this.links = await Promise.all(store.servers.map(({ port }) => startProxy(port)));
    const addresses = this.links.map(({ port }) => ({ host: '127.0.0.1', port }));
    const natMap = Object.fromEntries(
      store.servers.map(({ port }, i) => [`127.0.0.1:${port}`, addresses[i]]),
    );
    this.#options = { ...options, name: this.name, ...store.nodeOptions(addresses, natMap) };
    await this.start();
  }

  async start() {
    this.#process = new ServerProcess();
    await this.#process.start(new URL('./app.js', import.meta.url), this.#options);
    this.port = this.#process.port;
    const former = this.front;
    this.front = await startProxy(this.port);
    this.isRunning = true;
    await former?.close();
  }

  ask(method, ...args) {
    return this.#process.call('ask', method, ...args);
  }

  async isHealthy() {
    const response = await fetch(`http://127.0.0.1:${this.port}/health`).catch(() => undefined);
    await response?.text();
    return response?.status === 200;
  }

  async drain() {
    this.isRunning = false;
    await this.ask('drain');
    await this.kill();
  }

  async kill() {
    this.isRunning = false;
    // Its replacement would hide that.
    if (this.#process.hasExited) throw new Error(`${this.name} had exited by itself`);
    await this.#process.stop();
  }

  async close() {
    await this.kill();
    await Promise.all([this.front, ...this.links].map((proxy) => proxy.close()));
  }
}
