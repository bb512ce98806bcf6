import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import test from 'ava';
import { transformSync } from 'esbuild';
import { createPubSub } from '../../lib/index.js';
import { holdPort, shell, startProgram } from '../examples/program.js';
import { testIf } from '../support/optional.js';
import { until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { makeApp } from './app.js';
import { listen, makeServer, snippet } from './snippets.js';

const NGINX = '/usr/sbin/nginx';
const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/** Runs the manual's configuration in front of `upstream`, and gives its address and certificate. */
async function startNginx(t, upstream) {
  const folder = makeApp();
  const [makeCertificate] = snippet('http', 'openssl req').split('\n');
  await shell(`cd '${folder}' && ${makeCertificate}`);
  const { PORT, release } = await holdPort();
  const shown = snippet('deployment', 'upstream molinillo')
    .replace('127.0.0.1:4000', upstream)
    .replace('listen 443', `listen 127.0.0.1:${PORT}`)
    .replace('/etc/ssl/api.example.com/fullchain.pem', join(folder, 'cert.pem'))
    .replace('/etc/ssl/api.example.com/key.pem', join(folder, 'key.pem'));
  const tempPaths = TEMP_PATHS.map((name) => `${name}_temp_path ${name};`).join(' ');
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; log_not_found off; ${tempPaths} ${shown} }`,
  );
  await release();
  const nginx = spawn(NGINX, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { stdio: 'inherit' });
  const ended = once(nginx, 'exit');
  t.teardown(() => (nginx.kill('SIGKILL'), ended));
  await until(() => existsSync(join(folder, 'nginx.pid')));
  return {
    host: `127.0.0.1:${PORT}`,
    tls: { ca: readFileSync(join(folder, 'cert.pem')), servername: 'localhost' },
  };
}

testIf(existsSync(NGINX), 'nginx')(
  'nginx passes on queries, streams and sockets, and nothing else',
  async (t) => {
    const pubsub = createPubSub();
    const { url } = await listen(
      makeServer(t, {
        typeDefs: 'type Query { client: String }',
        rootValue: { client: (_, { headers }) => headers['x-forwarded-for'] },
        pubsub,
        live: true,
      }),
    );
    const { host, tls } = await startNginx(t, new URL(url).host);
    async function ask(path, headers = {}) {
      const [response] = await once(
        get(`https://${host}${path}`, { ...tls, headers, agent: false }),
        'response',
      );
      t.teardown(() => response.destroy());
      return response;
    }
    const result = { data: { client: '127.0.0.1' } };
    t.deepEqual(JSON.parse(await text(await ask('/graphql?query={client}'))), result);
    t.is((await ask('/health')).statusCode, 404);

    // The stream stays open, so a proxy that buffered it would never pass this result on.
    let streamed = '';
    const stream = await ask('/graphql?query=query@live{client}', { accept: 'text/event-stream' });
    stream.on('data', (chunk) => (streamed += chunk));
    await until(() => streamed.includes(JSON.stringify(result)));

    const socket = await connect(t, `wss://${host}/graphql`, undefined, {
      ...tls,
      origin: `https://${host}`,
    });
    socket.subscribe('1', '{ client }');
    t.deepEqual((await socket.next()).payload, result);
  },
);

test("the Dockerfile's health check passes until the program has drained on SIGTERM", async (t) => {
  const file = join(makeApp(), 'server.js');
  writeFileSync(file, transformSync(snippet('deployment', "'SIGTERM'"), { loader: 'ts' }).code);
  const program = await startProgram(t, file);
  const [, shown] = /^HEALTHCHECK CMD (.*)/m.exec(snippet('deployment', 'HEALTHCHECK'));
  const [, ...args] = JSON.parse(shown.replace('127.0.0.1:4000', new URL(program.url).host));
  const checkHealth = () => promisify(execFile)(process.execPath, args);
  await t.notThrowsAsync(checkHealth());
  program.child.kill('SIGTERM');
  t.deepEqual(await program.ended, [0, null]);
  await t.throwsAsync(checkHealth(), { code: 1 });
});
