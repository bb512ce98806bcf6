import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { connectTo, connectToEach, ENGINES, startApp } from './fixture.js';

for (const engine of ENGINES) {
  test.serial(`${engine}: all workers agree on who is present, also after one is killed`, async (t) => {
    const app = await startApp(t, { engine, presence: { grace: 100, nodeTimeout: 3000 } });
    const [first, second] = await connectToEach(t, app);
    async function join(key, pid) {
      const socket = await connectTo(t, app, pid);
      socket.subscribe('here', `subscription { here(key: "${key}") }`);
      return socket;
    }
    const listOf = ({ inbox }) => inbox.at(-1)?.payload.data.here;
    const allSee = (sockets, list) =>
      app.until(() => sockets.every((socket) => isDeepStrictEqual(listOf(socket), list)));

    const ana = await join('ana', first.pid);
    const others = [await join('ana', second.pid), await join('ben', second.pid)];
    await allSee([ana, ...others], ['ana x2', 'ben x1']);
    t.deepEqual(await first.run('mutation { type(key: "ben") }'), { type: true });
    await allSee([ana, ...others], ['ana x2', 'ben x1 typing']);

    process.kill(second.pid, 'SIGKILL');
    await allSee([ana], ['ana x1']);
    await app.until(() => app.printed('listening').length === 3);
    const cleo = await join('cleo', app.printed('listening')[2].pid);
    await allSee([ana, cleo], ['ana x1', 'cleo x1']);
    cleo.ws.terminate();
    await allSee([ana], ['ana x1']);
  });
}
