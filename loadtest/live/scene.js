import { setTimeout as sleep } from 'node:timers/promises';
import { SocketClient } from '../clients/websocket.js';
import { ServerProcess } from '../process/server-process.js';
import { nextHead, operationId } from './data.js';

const TIMEOUT_MS = 30_000;
const SHOWN_BYTES = 300;

/** The bytes of a `next` message after its head. */
export const toTail = (payload) => Buffer.from(`${JSON.stringify(payload)}}`);

/** A server and its viewers. Every message must have been announced with `expect`, and must match byte for byte. */
export class Scene {
  server;
  viewers = [];
  /** The messages received so far, and their bytes without WebSocket framing. */
  received = { messages: 0, bytes: 0 };
  #outstanding = 0;
  #waiter;
  #error;

  async start(module, { core, ...options }) {
    this.server = new ServerProcess({ core });
    await this.server.start(new URL(module, import.meta.url), options);
  }

  ask(method, ...args) {
    return this.server.call('ask', method, ...args);
  }

  /** Opens `count` sockets, each of a new user. */
  connect(count) {
    const opening = Array.from({ length: count }, async () => {
      const socket = new SocketClient(this.server.port);
      const viewer = { user: this.viewers.length, socket, expected: [] };
      viewer.head = Buffer.from(nextHead(operationId(viewer.user)));
      this.viewers.push(viewer);
      await socket.open({ token: String(viewer.user) });
      socket.onError = (error) => this.#fail(error);
      socket.onMessage = (bytes, start, end) => this.#accept(viewer, bytes, start, end);
      return viewer;
    });
    return Promise.all(opening);
  }

  subscribe(viewer, payload, id = operationId(viewer.user)) {
    viewer.socket.send({ id, type: 'subscribe', payload });
  }

  expect(viewer, tail, head = viewer.head) {
    viewer.expected.push({ head, tail });
    this.#outstanding++;
  }

  /** Resolves when every expected message has come. */
  async delivered() {
    if (this.#error) throw this.#error;
    if (this.#outstanding === 0) return;
    const timer = setTimeout(
      () => this.#fail(new Error(`${this.#outstanding} messages did not come`)),
      TIMEOUT_MS,
    );
    try {
      await new Promise((resolve, reject) => (this.#waiter = { resolve, reject }));
    } finally {
      clearTimeout(timer);
    }
  }

  /** Has the server make a change, and resolves when every expected message has come. */
  async change(method, ...args) {
    await Promise.all([this.ask(method, ...args), this.delivered()]);
  }

  async untilSubscribed(count) {
    const deadline = performance.now() + TIMEOUT_MS;
    while ((await this.ask('subscriptions')) !== count) {
      if (this.#error) throw this.#error;
      if (performance.now() > deadline) throw new Error(`The server does not have ${count} subscriptions`);
      await sleep(10);
    }
  }

  /** Throws if a message came that was not expected. */
  async stop() {
    for (const { socket } of this.viewers) socket.close();
    await this.server.stop();
    if (this.#error) throw this.#error;
  }

  #accept({ user, expected }, bytes, start, end) {
    const index = expected.findIndex(
      ({ head, tail }) =>
        end - start === head.length + tail.length &&
        head.compare(bytes, start, start + head.length) === 0 &&
        tail.compare(bytes, start + head.length, end) === 0,
    );
    if (index === -1) {
      const got = bytes.toString('utf8', start, Math.min(end, start + SHOWN_BYTES));
      const wanted = expected[0]?.tail.toString('utf8', 0, SHOWN_BYTES) ?? 'no message';
      throw new Error(`Viewer ${user} expected ${wanted}, and got ${got}`);
    }
    expected.splice(index, 1);
    this.received.messages++;
    this.received.bytes += end - start;
    this.#outstanding--;
    if (this.#outstanding === 0) this.#waiter?.resolve();
  }

  #fail(error) {
    this.#error ??= error;
    this.#waiter?.reject(error);
  }
}
