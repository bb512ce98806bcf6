// No GraphQL: it serializes an event once for each value of `unread`, and writes only the id for each subscriber.
import uWS from 'uWebSockets.js';
import { listen } from '../servers/parts/uws.js';
import { isUnread, makeEvent, nextHead, operationId } from './data.js';

const ID_OFFSET = '{"id":"'.length;

function toMessage(sequence, unread) {
  const payload = JSON.stringify({ data: { message: { ...makeEvent(sequence), unread } } });
  return Buffer.from(`${nextHead(operationId(0))}${payload}}`);
}

export async function start() {
  const subscribers = new Map();
  const app = uWS.App().ws('/graphql', {
    message(socket, bytes) {
      const { type, id } = JSON.parse(Buffer.from(bytes).toString());
      if (type === 'connection_init') socket.send('{"type":"connection_ack"}');
      else subscribers.set(socket, { id: Buffer.from(id), user: Number(id) });
    },
    close: (socket) => subscribers.delete(socket),
  });

  return {
    port: await listen(app),
    subscriptions: () => subscribers.size,
    publish(sequence) {
      const unread = toMessage(sequence, true);
      const read = toMessage(sequence, false);
      subscribers.forEach(({ id, user }, socket) => {
        const bytes = isUnread(user, sequence) ? unread : read;
        bytes.set(id, ID_OFFSET);
        socket.send(bytes, false);
      });
    },
  };
}
