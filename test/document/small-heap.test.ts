import { fork } from 'node:child_process';
import { once } from 'node:events';
import test from 'ava';
import { bodyOf } from '../../loadtest/hostile/requests.js';
import { post } from '../support/server.js';
import { connect } from '../support/socket.js';
import { assertRefused, nest, times } from './fixture.js';

const SIZE = 8 * 1024 * 1024 - 1000;
const fill = (text) => text.repeat(SIZE / (JSON.stringify(text).length - 2));
const query = (text) => JSON.stringify({ query: text });
const variable = (json) => `{"query":"query($v:JSON){take(json:$v)}","variables":{"v":${json}}}`;

let child;
let url;

test.before(async () => {
  child = fork(new URL(import.meta.resolve('./small-server.js')), {
    execArgv: ['--max-old-space-size=256'],
  });
  [url] = await once(child, 'message');
});
test.after.always(() => child.kill());

async function send(body) {
  return fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
}

async function assertAlive(t) {
  t.deepEqual((await post(url, '{a}')).body, { data: { a: 1 } });
}

for (const [shape, option, make] of [
  ['fields', 'maxTokens', () => query(`{${fill('a ')}}`)],
  ['comments', 'maxTokens', () => query(`{a${fill('#\n')}}`)],
  ['escapes', 'maxTokens', () => query(`{echo(text:"${fill('\\n')}")}`)],
  ['control characters', 'maxTokens', () => query(`{need(int:"${fill('\x7f')}")}`)],
  ['lines of a block string', 'maxTokens', () => query(`{echo(text:"""${fill('\n')}""")}`)],
  ['nested fields', 'maxDepth', () => query(fill('{a'))],
  ['nested literals', 'maxInputDepth', () => query(`{take(json:${fill('[')}`)],
  ['nested lists', 'maxInputDepth', () => variable(nest(SIZE / 2, '[', '', ']'))],
  ['nested objects', 'maxInputDepth', () => variable(nest(SIZE / 6, '{"a":', '1', '}'))],
  ['empty objects', 'maxInputValues', () => variable(`[${fill('{},')}1]`)],
  ['numbers', 'maxInputValues', () => variable(`[${fill('1,')}1]`)],
  ['keys', 'maxInputValues', () => variable(`{${times(600_000, (i) => `"k${i}":1`, ',')}}`)],
] as const) {
  test.serial(`8 MiB of ${shape} are refused for ${option}`, async (t) => {
    const body = make();
    assertRefused(t, await (await send(body)).json(), option);
    const socket = await connect(t, url.replace('http', 'ws'));
    socket.ws.send(`{"id":"1","type":"subscribe","payload":${body}}`);
    assertRefused(t, { data: undefined, errors: (await socket.next()).payload }, option);
    t.deepEqual(await socket.drain(), []);
  });
}

test.serial('more than maxRequestBytes is refused', async (t) => {
  const body = query(`{a${' '.repeat(SIZE + 1000)}}`);
  const response = await send(body);
  t.is(response.status, 413);
  t.regex(await response.text(), /maxRequestBytes/);
  const socket = await connect(t, url.replace('http', 'ws'));
  socket.ws.send(body);
  t.regex((await socket.closed)['reason'], /maxRequestBytes/);
});

test.serial('input that would fill the heap with errors or results is refused', async (t) => {
  for (const [name, code] of [
    ['a long string as an enum', 'GRAPHQL_VALIDATION_FAILED'],
    ['a long string beside missing fields', 'GRAPHQL_VALIDATION_FAILED'],
    ['a long unknown key', 'BAD_USER_INPUT'],
    ['a long variable as an enum', 'BAD_USER_INPUT'],
    ['a long variable, echoed often', 'COMPLEXITY_EXCEEDED'],
  ]) {
    t.like(await (await send(bodyOf(name))).json(), { errors: [{ extensions: { code } }] }, name);
  }
  await assertAlive(t);
});

test.serial('documents that are never repeated do not fill the heap', async (t) => {
  // With one wide character in it, each text takes 16 MiB.
  const padding = `#…${' '.repeat(SIZE)}\n`;
  for (let i = 0; i < 18; i++)
    t.deepEqual((await post(url, `query Q${i}{a${padding}}`)).body, { data: { a: 1 } });
});
