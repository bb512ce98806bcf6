import { existsSync, readFileSync } from 'node:fs';
import { createPubSub, createServer } from '../../dist/lib/index.js';
import { defineApp } from './app.js';
import { defineLiveApp } from './live-app.js';

const THREAD_TIMES = '/proc/thread-self/schedstat';
const knowsThreads = existsSync(THREAD_TIMES) && parseInt(readFileSync(THREAD_TIMES, 'latin1')) > 0;

/** The event loop's own thread where Linux tells; otherwise the collector's and the compiler's too. */
function cpuMilliseconds() {
  if (knowsThreads) return parseInt(readFileSync(THREAD_TIMES, 'latin1')) / 1e6;
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

const clocks = () => ({ wall: performance.now(), cpu: cpuMilliseconds() });

function withLiveQueries(app) {
  const pubsub = createPubSub();
  const { typeDefs, resolvers, change } = defineLiveApp(pubsub);
  const merged = { typeDefs: [app.typeDefs, typeDefs], resolvers: [app.resolvers, resolvers] };
  return { options: { ...app, ...merged, pubsub, live: true }, change };
}

export async function start({ live }) {
  const app = defineApp({ entities: 300 });
  const { options, change } = live ? withLiveQueries(app) : { options: app };
  const { port } = await createServer(options).listen({ port: 0 });
  let last = clocks();
  let longest = { wall: 0, cpu: 0 };

  function tick() {
    const now = clocks();
    for (const clock of ['wall', 'cpu']) longest[clock] = Math.max(longest[clock], now[clock] - last[clock]);
    last = now;
  }
  setInterval(tick, 1);

  return {
    port,
    change,
    /** The longest time between two turns of the event loop since the last call, in milliseconds. */
    longestHold() {
      tick();
      const hold = longest;
      longest = { wall: 0, cpu: 0 };
      return hold;
    },
  };
}
