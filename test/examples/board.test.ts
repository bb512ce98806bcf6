import test from 'ava';
import { post, stockClient } from '../support/server.js';
import { connect } from '../support/socket.js';
import { printedCommands, shell, startProgram } from './program.js';

const FILE = 'examples/board/server.js';
const CARDS = '{ cards { id title stage } }';

test('a stock client gets the board at once, and again after the printed curl line', async (t) => {
  const board = await startProgram(t, FILE);
  const results = stockClient(t, board.wsUrl).iterate({ query: `subscription ${CARDS}` });
  const stored = async () => (await post(board.url, { query: CARDS })).body;
  t.deepEqual((await results.next()).value, await stored());

  const card = { title: 'Added by curl', stage: 'TODO' };
  t.deepEqual(JSON.parse(await shell(printedCommands(board)[0])), { data: { add: card } });
  const { value } = await results.next();
  t.deepEqual(value, await stored());
  t.like(value.data.cards.at(-1), card);
  await results.return();
});

test('a bad title or an unknown card is refused, and changes nothing', async (t) => {
  const { url } = await startProgram(t, FILE);
  const before = (await post(url, { query: CARDS })).body;
  for (const field of [
    'add(title: " ")',
    `add(title: "${'a'.repeat(121)}")`,
    'move(id: 1, to: DONE)',
    'remove(id: 1)',
  ]) {
    const { body } = await post(url, { query: `mutation { ${field} { id } }` });
    t.is(body.errors[0].extensions.code, 'BAD_USER_INPUT', field);
  }
  t.deepEqual((await post(url, { query: CARDS })).body, before);
});

test('SIGTERM drains it while the board is watched', async (t) => {
  const { wsUrl, child, ended } = await startProgram(t, FILE);
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', { query: `subscription ${CARDS}` });
  await socket.next();
  child.kill('SIGTERM');
  t.is((await socket.closed).code, 1001);
  t.deepEqual(await ended, [0, null]);
});
