// One worker for each core, all on one port. This process only starts, replaces and stops them.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';

const count = Number(process.env.WORKERS ?? availableParallelism());
const port = Number(process.env.PORT ?? 4000) || (await freePort());
let isStopping = false;

cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.js', import.meta.url)) });
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, stop);

Promise.all(Array.from({ length: count }, startWorker)).then(([url]) => {
  console.log(`Molinillo is serving ${url} with ${count} workers.

Listen in one terminal, and publish from another. Each connection may reach any worker:

  curl -N ${url} -H 'Content-Type: application/json' -d '{"query":"subscription { announced { text publisher } }"}'
  curl ${url} -H 'Content-Type: application/json' -d '{"query":"mutation { announce(text: \\"Hello\\") }"}'
`);
});

/** Resolves to the worker's URL once it listens. */
function startWorker() {
  return new Promise((resolve) => {
    let url;
    const worker = cluster.fork({ PORT: port });
    worker.once('message', (message) => resolve((url = message.url)));
    worker.once('exit', (code, signal) => {
      if (isStopping) return;
      console.error(`Worker ${worker.process.pid} ended (${signal ?? code}).`);
      if (url) return startWorker();
      // It never got as far as listening, and neither would its replacement.
      process.exitCode = 1;
      stop();
    });
  });
}

/** Each worker drains. This process ends when the last one has. */
function stop() {
  isStopping = true;
  for (const worker of Object.values(cluster.workers)) worker.process.kill('SIGTERM');
}

/** For PORT=0, which would give each worker a port of its own. */
async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}
