import { execFile } from 'node:child_process';
import test from 'ava';
import { connectTo, connectToEach, ENGINES, runApp, startApp, subscribeToCount } from './fixture.js';

const ONE = { workers: 1 };

/** Kills the newest worker, once the primary knows that it has started, and gives its pid. */
async function killNewest(t, app) {
  const { pid } = app.printed('listening').at(-1);
  // The primary has read all that the worker sent before, by the time it has taken a publish.
  await (await connectTo(t, app, pid)).run('mutation { publish(from: 1, to: 1) }');
  process.kill(pid, 'SIGKILL');
  return pid;
}

for (const engine of ENGINES) {
  for (const [how, signal] of [
    ['SIGTERM', ({ pid }) => process.kill(pid, 'SIGTERM')],
    ['SIGINT to the process group', ({ pid }) => process.kill(-pid, 'SIGINT')],
  ]) {
    test.serial(
      `${engine}: ${how} drains every worker, and a running mutation still publishes`,
      async (t) => {
        const app = await startApp(t, { engine });
        const [caller, idle] = await connectToEach(t, app);
        const listener = await connectTo(t, app, caller.pid);
        await subscribeToCount(listener);
        caller.subscribe('slow', 'mutation { slow }');
        await app.until(() => app.printed('mutating').length > 0);

        signal(app.primary);
        t.is((await idle.closed).code, 1001);
        app.write('go on');
        t.deepEqual((await caller.next()).payload, { data: { slow: true } });
        t.deepEqual((await listener.next()).payload.data, { count: 1 });
        for (const socket of [caller, listener]) t.is((await socket.closed).code, 1001);
        t.deepEqual(await app.ended, [0, null]);
        t.deepEqual([app.printed('starting').length, app.stderr], [2, '']);
      },
    );
  }

  test.serial(`${engine}: the workers do not outlive a killed primary`, async (t) => {
    const app = await startApp(t, { engine });
    const sockets = await connectToEach(t, app);
    for (const socket of sockets) await subscribeToCount(socket);
    app.primary.kill('SIGKILL');
    t.deepEqual(await app.ended, [null, 'SIGKILL']);
    for (const socket of sockets) t.is((await socket.closed).code, 1006);
  });

  test.serial(`${engine}: a dead worker is replaced, after a delay that doubles`, async (t) => {
    const app = await startApp(t, { engine, options: ONE });
    const killed = [];
    for (const least of [250, 500, 1000, 2000]) {
      const before = performance.now();
      killed.push(await killNewest(t, app));
      await app.until(() => app.printed('listening').length > killed.length);
      t.true(performance.now() - before >= least);
    }
    t.deepEqual(
      app.logged(/will be replaced/).map(({ pid, signal }) => ({ pid, signal })),
      killed.map((pid) => ({ pid, signal: 'SIGKILL' })),
    );
  });

  test.serial(`${engine}: a worker that cannot start ends the cluster with its error, once`, async (t) => {
    const app = runApp(t, { engine, files: ['broken'] });
    t.deepEqual(await app.ended, [1, null]);
    t.is(app.stderr.match(/A worker could not start: The database is down\./g).length, 1);
    t.regex(app.stderr, /at start \(.*app\.[jt]s.*It refused us\./s);
    t.true(app.printed('starting').length <= 2);
    t.deepEqual(app.printed('ready'), []);
  });
}

test.serial('a worker that exits while it starts, or returns no server, ends the cluster', async (t) => {
  for (const [fault, message] of [
    ['exit', /could not start: its process exited with code 7/],
    ['no server', /could not start: The function given to runCluster must return the server/],
  ]) {
    const app = runApp(t, { fault, options: ONE });
    t.deepEqual(await app.ended, [1, null]);
    t.regex(app.stderr, message);
    t.is(app.printed('starting').length, 1);
  }
});

test.serial('a replacement gets three attempts, and then the other workers drain', async (t) => {
  const app = await startApp(t);
  const survivor = await connectTo(t, app, app.printed('listening')[0].pid);
  app.write('broken');
  await killNewest(t, app);
  t.is((await survivor.closed).code, 1001);
  t.deepEqual(await app.ended, [1, null]);
  t.is(app.printed('starting').length, 2 + 3);
  t.like(app.logged(/the cluster ends/), [{ error: 'A worker could not start: The database is down.' }]);
});

test.serial('a replacement outlasts a passing fault', async (t) => {
  const app = await startApp(t, { options: ONE });
  app.write('broken');
  await killNewest(t, app);
  await app.until(() => app.logged(/will be tried again/).length > 0);
  app.remove('broken');
  await app.until(() => app.printed('listening').length === 2);
  t.truthy(await connectTo(t, app, app.printed('listening')[1].pid));
});

test.serial('SIGTERM to one worker drains it, and it is replaced', async (t) => {
  const app = await startApp(t);
  const [drained, other] = await connectToEach(t, app);
  process.kill(drained.pid, 'SIGTERM');
  t.is((await drained.closed).code, 1001);
  await app.until(() => app.printed('listening').length === 3);
  t.like(app.logged(/will be replaced/), [{ pid: drained.pid, code: 0 }]);
  t.deepEqual(await other.run('{ pid }'), { pid: other.pid });
});

test.serial('SIGTERM during the start ends the cluster, and the program does not go on', async (t) => {
  const app = runApp(t, { fault: 'slow start', options: ONE });
  await app.until(() => app.printed('starting').length > 0);
  process.kill(-app.primary.pid, 'SIGTERM');
  await app.primaryBytes();
  app.write('go on');
  t.deepEqual(await app.ended, [0, null]);
  t.deepEqual(app.printed('ready'), []);
});

for (const [fault, code, logs] of [
  ['open timer', 0, []],
  ['close throws', 1, ['A worker could not close.']],
  ['close never ends', 1, ['A worker is being killed.']],
]) {
  test(`SIGTERM ends the cluster with code ${code}: ${fault}`, async (t) => {
    const drainTimeout = fault === 'close never ends' ? 0 : undefined;
    const app = await startApp(t, { fault, options: { workers: 1, drainTimeout } });
    app.primary.kill('SIGTERM');
    t.deepEqual(await app.ended, [code, null]);
    t.deepEqual(
      app.logged(/^A worker/).map(({ message }) => message),
      logs,
    );
  });
}

test('a process that cannot be part of a cluster is told why', async (t) => {
  const entry = JSON.stringify(import.meta.resolve('../../lib/cluster/index.js'));
  const stderrOf = (code, env = {}) =>
    new Promise((resolve) => {
      const args = ['--input-type=module', '--eval', `import * as m from ${entry}; ${code}`];
      execFile(process.execPath, args, { env: { ...process.env, ...env } }, (_, __, stderr) =>
        resolve(stderr),
      );
    });
  const asWorker = `import c from 'node:cluster'; c.isPrimary = false; m.clusterBroker();`;
  t.regex(await stderrOf('await m.runCluster(() => {})'), /needs a program in a file/);
  t.regex(await stderrOf('m.runCluster(() => {}).catch(() => m.runCluster(() => {}))'), /can be called once/);
  t.regex(await stderrOf(asWorker), /runCluster did not start/);
  t.regex(await stderrOf(asWorker, { MOLINILLO_CLUSTER: '2:4' }), /version 2 .* version 1\. Restart/);
});
