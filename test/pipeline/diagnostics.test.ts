import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import test from 'ava';
import { ask, complete, listen, startConnected } from '../socket/fixture.js';
import { post } from '../support/server.js';

// The channels are the process's, so these tests run one at a time.

function record(t, name) {
  const heard = [];
  const listener = (message) => heard.push({ message, copy: { ...message } });
  subscribe(`molinillo:operation:${name}`, listener);
  t.teardown(() => unsubscribe(`molinillo:operation:${name}`, listener));
  return heard;
}

test.serial('start and end get the same object, which holds nothing of the user or the input', async (t) => {
  const [starts, ends] = [record(t, 'start'), record(t, 'end')];
  const { socket, url } = await startConnected(t);
  await ask(socket, {
    query: 'query A($v: Any) { echo(value: $v) }',
    operationName: 'A',
    variables: { v: 1 },
  });
  await post(url, 'mutation B { run }', { authorization: 'secret' });

  t.deepEqual(
    starts.map(({ copy }) => copy),
    [
      { transport: 'socket', operationName: 'A' },
      { transport: 'http', operationName: undefined },
    ],
  );
  t.deepEqual(
    ends.map(({ copy }) => ({ ...copy, duration: copy.duration >= 0 })),
    [
      { transport: 'socket', operationName: 'A', kind: 'query', outcome: 'completed', duration: true },
      { transport: 'http', operationName: 'B', kind: 'mutation', outcome: 'completed', duration: true },
    ],
  );
  t.true(ends.every(({ message }, i) => message === starts[i].message));
});

test.serial('end says how it ended, with the errors as the client saw them', async (t) => {
  const ends = record(t, 'end');
  const { socket, pubsub } = await startConnected(t, { run: () => new Error('secret') });
  const { errors } = await ask(socket, '{ run }');
  const { failed } = await ask(socket, '{ nope }');
  await listen(socket, '1');
  await pubsub.publish('t', 1);
  await socket.next();
  t.is(ends.length, 2);
  socket.send(complete('1'));
  await socket.drain();
  t.deepEqual(
    ends.map(({ copy }) => [copy.kind, copy.outcome, copy.errors]),
    [
      ['query', 'completed', errors],
      [undefined, 'failed', failed],
      ['subscription', 'cancelled', undefined],
    ],
  );
});

test.serial('an operation that began while nobody listened is not traced', async (t) => {
  const { socket } = await startConnected(t);
  await listen(socket, '1');
  const ends = record(t, 'end');
  socket.send(complete('1'));
  await socket.drain();
  t.deepEqual(ends, []);
});
