import { once } from 'node:events';
import { pack, unpack } from 'msgpackr';
import WebSocket from 'ws';

const PROTOCOL = 'graphql-transport-ws';

/** A socket that sends and takes single messages, for what the stock client would not do or would hide. */
export async function openSocket(t, url, { msgpack = false, protocols = undefined, ...options } = {}) {
  const ws = new WebSocket(url, protocols ?? (msgpack ? `${PROTOCOL}+msgpack` : PROTOCOL), options);
  const inbox = [];
  let wake = () => {};
  let ending;
  ws.on('message', (data) => {
    inbox.push(msgpack ? unpack(data) : JSON.parse(data));
    wake();
  });
  const closed = new Promise((resolve) => {
    ws.on('close', (code, reason) => {
      resolve((ending = { code, reason: reason.toString() }));
      wake();
    });
  });
  await once(ws, 'open');
  ws.on('error', () => {});
  t.teardown(() => ws.terminate());

  const socket = {
    ws,
    /** Messages that have come and have not been taken. */
    inbox,
    closed,
    send: (message) => ws.send(msgpack ? pack(message) : JSON.stringify(message)),
    subscribe: (id, payload) =>
      socket.send({
        id,
        type: 'subscribe',
        payload: typeof payload === 'string' ? { query: payload } : payload,
      }),
    async next() {
      while (inbox.length === 0) {
        if (ending) throw new Error(`The socket closed with ${ending.code} ${ending.reason}`);
        await new Promise((resolve) => (wake = resolve));
      }
      return inbox.shift();
    },
    async take(count) {
      const messages = [];
      while (messages.length < count) messages.push(await socket.next());
      return messages;
    },
    /** Everything that the server sends ahead of the answer to a ping. Shows that nothing else is on its way. */
    async drain() {
      socket.send({ type: 'ping' });
      const messages = [];
      for (let message; (message = await socket.next()).type !== 'pong';) messages.push(message);
      return messages;
    },
  };
  return socket;
}

/** A socket that the server has acknowledged. */
export async function connect(t, url, payload = undefined, options = {}) {
  const socket = await openSocket(t, url, options);
  socket.send({ type: 'connection_init', payload });
  const ack = await socket.next();
  if (ack.type !== 'connection_ack') throw new Error(`Expected an ack, got ${JSON.stringify(ack)}`);
  return Object.assign(socket, { ack });
}
