// A caller sends its next request when the last is answered. `run(deadline)` resolves to the number answered.
import { operationId } from '../app/operations.js';
import { checkNext, checkResponse, wrongAnswer } from './check.js';
import { HttpClient } from './http.js';
import { SocketClient } from './websocket.js';

/** `ask(done)` sends one request, and calls `done` when its answer has been checked. */
function repeat(connection, deadline, ask) {
  return new Promise((resolve, reject) => {
    let answered = 0;
    const done = () => {
      answered++;
      if (performance.now() < deadline) ask(done);
      else resolve(answered);
    };
    connection.onError = reject;
    ask(done);
  });
}

export class HttpCaller extends HttpClient {
  /** `nextExchange()` gives `{ request, answer }`, both as bytes. */
  run(deadline, nextExchange) {
    return repeat(this, deadline, (done) => {
      const { request, answer } = nextExchange();
      this.onResponse = (status, body) => {
        checkResponse(status, body, answer);
        done();
      };
      this.write(request);
    });
  }
}

export class SocketCaller extends SocketClient {
  #operations = 0;

  /** `nextExchange()` gives `{ request, answer }`: the parameters, and the result as JSON. */
  run(deadline, nextExchange) {
    return repeat(this, deadline, (done) => {
      const { request, answer } = nextExchange();
      const id = operationId(this.#operations++);
      let hasResult = false;
      this.onMessage = (bytes, start, end) => {
        const text = bytes.toString('utf8', start, end);
        if (!hasResult) {
          hasResult = true;
          return checkNext(text, id, answer);
        }
        const message = JSON.parse(text);
        if (message.type !== 'complete' || message.id !== id) throw wrongAnswer(`complete for ${id}`, text);
        done();
      };
      this.send({ id, type: 'subscribe', payload: request });
    });
  }
}
