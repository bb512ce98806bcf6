import { answerTo } from '../app/operations.js';
import { HttpCaller, SocketCaller } from '../clients/callers.js';
import { encodePost } from '../clients/http.js';
import { sum } from '../statistics.js';

const MAX_IDLE_MS = 3000;

const exchangesOf = (requests) =>
  Promise.all(requests.map(async (request) => ({ request, answer: await answerTo(request) })));

const asPost = (port, { request, answer }) => ({
  request: encodePost(port, JSON.stringify(request)),
  answer: Buffer.from(answer),
});

function cycle(items) {
  let turn = 0;
  return () => items[turn++ % items.length];
}

const cpuPerRequest = (stage, callers, nextExchange) =>
  stage.cpuPerUnit(async (deadline) =>
    sum(await Promise.all(callers().map((caller) => caller.run(deadline, nextExchange)))),
  );

/** Servers close a connection that is idle for a few seconds, as it is while the others warm up. */
function httpCallers(stage, count) {
  let callers;
  let lastUsed = -Infinity;
  return () => {
    if (performance.now() - lastUsed > MAX_IDLE_MS) callers = stage.connect(HttpCaller, count);
    lastUsed = performance.now();
    return callers;
  };
}

export const socketQuery =
  ({ requests, sockets }) =>
  async (stage) => {
    const exchanges = await exchangesOf(requests);
    const callers = stage.connect(SocketCaller, sockets);
    await Promise.all(callers.map((caller) => caller.open()));
    return [await cpuPerRequest(stage, () => callers, cycle(exchanges))];
  };

/** Gives µs per request, then ns per byte of the answer. */
export const postQuery =
  ({ requests, connections }) =>
  async (stage) => {
    const exchanges = (await exchangesOf(requests)).map((exchange) => asPost(stage.port, exchange));
    const cost = await cpuPerRequest(stage, httpCallers(stage, connections), cycle(exchanges));
    return [cost, (cost * 1000) / exchanges[0].answer.length];
  };

/** Each request aliases its root field anew, so that no cache of texts or of plans can have seen it. */
export const unseenQuery =
  ({ requests, connections }) =>
  async (stage) => {
    const nextOriginal = cycle(await exchangesOf(requests));
    let documents = 0;
    const nextExchange = () => {
      const { request, answer } = nextOriginal();
      const alias = `item${documents++}`;
      return asPost(stage.port, {
        request: { ...request, query: request.query.replace('{', `{ ${alias}:`) },
        answer: answer.replace(/(?<=^\{"data":\{")\w+/, alias),
      });
    };
    return [await cpuPerRequest(stage, httpCallers(stage, connections), nextExchange)];
  };
