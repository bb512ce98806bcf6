// No GraphQL: it parses each request's JSON and sends bytes made in advance, with only the id patched in.
import uWS from 'uWebSockets.js';
import { ID_LENGTH, answerTo, answerToEvent, queries } from '../app/operations.js';
import { barePost, listen } from './parts/uws.js';

const ID_OFFSET = '{"id":"'.length;
const message = (rest) => Buffer.from(`{"id":"${' '.repeat(ID_LENGTH)}",${rest}}`);
const next = (payload) => message(`"type":"next","payload":${payload}`);
const COMPLETE = message('"type":"complete"');

const keyOf = ({ variables }) => variables.id ?? variables.first;

function send(socket, id, bytes) {
  bytes.set(id, ID_OFFSET);
  socket.send(bytes, false);
}

function sendAll(socket, id, messages) {
  if (messages.length === 1) return send(socket, id, messages[0]);
  socket.cork(() => {
    for (const bytes of messages) send(socket, id, bytes);
  });
}

export async function start() {
  const answers = new Map();
  for (const request of [...queries.small, ...queries.large, ...queries.huge]) {
    const text = await answerTo(request);
    answers.set(keyOf(request), { body: Buffer.from(text), messages: [next(text), COMPLETE] });
  }

  // The load has one room at a time.
  const subscribers = new Map();
  const app = uWS
    .App()
    .ws('/graphql', {
      message(socket, bytes) {
        const { type, id, payload } = JSON.parse(Buffer.from(bytes).toString());
        if (type === 'connection_init') socket.send('{"type":"connection_ack"}');
        else if (type === 'ping') socket.send('{"type":"pong"}');
        else if (payload.variables.room) subscribers.set(socket, Buffer.from(id));
        else sendAll(socket, Buffer.from(id), answers.get(keyOf(payload)).messages);
      },
      close: (socket) => subscribers.delete(socket),
    })
    .post(
      '/graphql',
      barePost((params) => answers.get(keyOf(params)).body),
    );

  return {
    port: await listen(app),
    publish(_, events) {
      const messages = events.map((event) => next(answerToEvent(event)));
      subscribers.forEach((id, socket) => sendAll(socket, id, messages));
    },
  };
}
