import test from 'ava';
import { pack } from 'msgpackr';
import { follow, MSGPACK, open, send } from '../http/fixture.js';
import { listen, next } from '../socket/fixture.js';
import { connect } from '../support/socket.js';
import { printedCommands, shell, startProgram } from './program.js';

for (const name of ['express', 'fastify', 'hono']) {
  test(`${name}: one port serves its route, operations and subscriptions, and SIGTERM drains it`, async (t) => {
    const program = await startProgram(t, `examples/${name}/server.js`);
    const { url } = program;
    const socket = await connect(t, program.wsUrl);
    await listen(socket, '1', 'subscription { count }');
    const stream = follow(t, await open(url, 'subscription { count }'));

    const [increment, read] = printedCommands(program);
    t.is(await shell(increment), '{"data":{"increment":1}}');
    t.is(await shell(read), '{"count":1}');
    t.deepEqual(await socket.next(), next('1', { count: 1 }));
    await stream.sees('{"count":1}');
    t.like(await send(url, pack({ query: '{ count }' }), { 'content-type': MSGPACK }), {
      body: { data: { count: 1 } },
    });
    t.like(await send(url, undefined, { accept: 'text/html' }), { status: 200, type: 'text/html' });
    t.like(await send(new URL('/nothing', url)), { status: 404 });

    program.child.kill('SIGTERM');
    t.is((await socket.closed).code, 1001);
    t.deepEqual(await program.ended, [0, null]);
  });
}
