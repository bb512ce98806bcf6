import uWS from 'uWebSockets.js';
import { HOST } from '../../clients/connection.js';

export const listen = (app) =>
  new Promise((resolve, reject) => {
    app.listen(HOST, 0, uWS.LIBUS_LISTEN_EXCLUSIVE_PORT, (socket) =>
      socket ? resolve(uWS.us_socket_local_port(socket)) : reject(new Error('Could not listen')),
    );
  });

/** A POST handler with no negotiation or checks. `answer(params)` gives the body, or a promise of it. */
export const barePost = (answer) => (response) => {
  let received;
  let aborted = false;
  const send = (body) => response.writeHeader('content-type', 'application/json').end(body);
  response.onAborted(() => (aborted = true));
  response.onData((chunk, isLast) => {
    const bytes = received ? Buffer.concat([received, Buffer.from(chunk)]) : Buffer.from(chunk);
    if (!isLast) {
      received = Buffer.from(bytes);
      return;
    }
    const body = answer(JSON.parse(bytes.toString()));
    if (body instanceof Promise) body.then((text) => aborted || response.cork(() => send(text)));
    else send(body);
  });
};

export const stringify = (result) =>
  result instanceof Promise ? result.then(JSON.stringify) : JSON.stringify(result);
