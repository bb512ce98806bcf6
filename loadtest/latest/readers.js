import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import WebSocket from 'ws';
import { HOST } from '../clients/connection.js';

const STEP = 10;

/** One socket with one subscription. It keeps the newest price of each key. */
export class Reader {
  prices = [];
  events = 0;
  bytes = 0;
  /** Events that came after a later one of their key. */
  misplaced = 0;
  /** Why it no longer listens. */
  ending;

  async open(port, field) {
    const socket = (this.socket = new WebSocket(`ws://${HOST}:${port}/graphql`, 'graphql-transport-ws'));
    const ask = (message) => (socket.send(JSON.stringify(message)), once(socket, 'message'));
    socket.once('upgrade', (response) => (this.tcp = response.socket));
    await once(socket, 'open');
    await ask({ type: 'connection_init' });
    const query = `subscription { price: ${field} { key sequence at padding } }`;
    await ask({ type: 'subscribe', id: '1', payload: { query, extensions: { resume: true } } });
    socket.on('message', (data) => this.#take(data));
    socket.on('error', (error) => (this.ending ??= error.message));
    socket.on('close', (code) => (this.ending ??= `closed with ${code}`));
    return this;
  }

  #take(data) {
    const price = JSON.parse(data).payload?.data?.price;
    if (!price) return void (this.ending ??= String(data));
    if (price.sequence <= this.prices[price.key]?.sequence) this.misplaced++;
    this.prices[price.key] = price;
    this.events++;
    this.bytes += data.length;
  }
}

/** A link with a deep queue, which lets the server's bytes out evenly once it is slowed. */
async function throughProxy(port, roundTrip) {
  let bytesPerSecond = Infinity;
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: HOST, noDelay: true });
    const queue = [];
    let last = performance.now();
    function flush() {
      let allowance =
        bytesPerSecond === Infinity
          ? Infinity
          : Math.round(((performance.now() - last) * bytesPerSecond) / 1000);
      for (last = performance.now(); queue.length > 0 && allowance > 0;) {
        const chunk = queue.shift();
        client.write(chunk.subarray(0, allowance));
        if (chunk.length > allowance) queue.unshift(chunk.subarray(allowance));
        allowance -= chunk.length;
      }
    }
    const timer = setInterval(flush, STEP);
    server.on('data', (chunk) => (queue.push(chunk), bytesPerSecond === Infinity && flush()));
    client.on('data', (chunk) =>
      roundTrip ? setTimeout(() => server.write(chunk), roundTrip) : server.write(chunk),
    );
    for (const side of [client, server]) {
      side.on('error', () => {});
      side.on('close', () => (clearInterval(timer), client.destroy(), server.destroy()));
    }
  }).listen(0, HOST);
  await once(proxy, 'listening');
  const reader = await new Reader().open(proxy.address().port, 'latest');
  proxy.close();
  return Object.assign(reader, { slowTo: (limit) => (bytesPerSecond = limit) });
}

/** Takes whatever the kernel holds, and then rests for as long as that should have taken. */
async function pausing(port) {
  const reader = await new Reader().open(port, 'latest');
  const { socket, tcp } = reader;
  const slowTo = (bytesPerSecond) =>
    tcp.on('data', (chunk) => {
      socket.pause();
      setTimeout(() => socket.resume(), (chunk.length / bytesPerSecond) * 1000).unref();
    });
  return Object.assign(reader, { slowTo });
}

/** The ways to be slow. Each opens a reader that has `slowTo(bytesPerSecond)`. */
export const SLOW_READERS = {
  proxy: (port) => throughProxy(port, 0),
  'proxy, 50 ms away': (port) => throughProxy(port, 50),
  'paused socket': pausing,
};
