import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { holdPort, printedCommands, runProgram, shell, startProgram } from './program.js';

const FILE = 'examples/cluster/server.js';
const ANNOUNCED = 'subscription { announced { text publisher } }';

async function environment(t) {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  return { REDIS_URL: redis.url, WORKERS: '2' };
}

/** A socket to each of the two workers. The kernel chooses the worker, so it takes a few tries. */
async function connectToBoth(t, wsUrl) {
  const sockets = new Map();
  await until(async () => {
    const socket = await connect(t, wsUrl);
    socket.subscribe('who', '{ worker }');
    const [{ payload }] = await socket.take(2);
    sockets.get(payload.data.worker)?.ws.terminate();
    return sockets.set(payload.data.worker, Object.assign(socket, { pid: payload.data.worker })).size === 2;
  });
  return [...sockets.values()];
}

async function announce(socket, text) {
  socket.subscribe('announce', `mutation { announce(text: "${text}") }`);
  await socket.take(2);
}

async function goLive(socket) {
  socket.subscribe('1', { query: ANNOUNCED, extensions: { resume: true } });
  return (await socket.next()).payload.extensions.cursor;
}

redisTest('an event crosses workers on one port, and SIGTERM drains them all', async (t) => {
  const cluster = await startProgram(t, FILE, await environment(t));
  const [listener, publisher] = await connectToBoth(t, cluster.wsUrl);
  await goLive(listener);
  await announce(publisher, 'across');
  t.deepEqual((await listener.next()).payload.data.announced, { text: 'across', publisher: publisher.pid });

  t.deepEqual(JSON.parse(await shell(printedCommands(cluster)[1])), { data: { announce: true } });
  t.is((await listener.next()).payload.data.announced.text, 'Hello');

  cluster.child.kill('SIGTERM');
  for (const socket of [listener, publisher]) t.is((await socket.closed).code, 1001);
  t.deepEqual(await cluster.ended, [0, null]);
});

redisTest('a killed worker is replaced, and its client resumes on the new one', async (t) => {
  const { wsUrl } = await startProgram(t, FILE, await environment(t));
  const [lost, survivor] = await connectToBoth(t, wsUrl);
  const cursor = await goLive(lost);
  process.kill(lost.pid, 'SIGKILL');
  await lost.closed;
  await announce(survivor, 'meanwhile');

  // The dead worker's listener may outlast its sockets by an instant, and would reset a connection.
  let sockets;
  await until(async () => (sockets = await connectToBoth(t, wsUrl).catch(() => undefined)), 60_000);
  const replacement = sockets.find(({ pid }) => pid !== survivor.pid);
  replacement.subscribe('1', { query: ANNOUNCED, extensions: { resume: cursor } });
  t.is((await replacement.next()).payload.data.announced.text, 'meanwhile');
});

redisTest('a worker that cannot listen stops the cluster, which says why', async (t) => {
  const { PORT, release } = await holdPort();
  t.teardown(release);
  const cluster = runProgram(t, FILE, { ...(await environment(t)), PORT });
  t.deepEqual(await cluster.ended, [1, null]);
  t.regex(cluster.output, /Cannot listen on/);
});
