import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { transformSync } from 'esbuild';
import { SignJWT } from 'jose';
import { startProgram } from '../examples/program.js';
import { post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { makeApp } from './app.js';
import { readPage } from './pages.js';

const JWT_SECRET = 'a secret that only the tests of the docs know';
const PASSWORD = 'open sesame';

const files = {};
const app = makeApp();
for (const page of ['cookies', 'incremental', 'rate-limiting', 'tracing']) {
  const [{ code }] = readPage(`docs/${page}.md`).blocks;
  writeFileSync((files[page] = join(app, `${page}.js`)), transformSync(code, { loader: 'ts' }).code);
}
const start = (t, page, env = { JWT_SECRET, PASSWORD }) => startProgram(t, files[page], env);

const login = (password = PASSWORD) => `login(name: "ann", password: "${password}")`;

async function signIn(url) {
  const { headers } = await post(url, `mutation { ${login()} }`);
  return { cookie: `theme=dark; ${headers.get('set-cookie').split(';')[0]}` };
}

async function ask(socket, query) {
  socket.subscribe('1', query);
  const { type, payload } = await socket.next();
  if (type === 'error') return { errors: payload };
  await socket.next();
  return payload;
}

test('cookies: a login holds on HTTP and sockets, and a logout ends it on both', async (t) => {
  const { url, wsUrl } = await start(t, 'cookies');
  const me = async (headers) => [
    (await post(url, '{ me }', headers)).body.data.me,
    (await ask(await connect(t, wsUrl, undefined, { headers }), '{ me }')).data.me,
  ];
  t.regex(
    (await post(url, `mutation { ${login()} }`)).headers.get('set-cookie'),
    /^__Host-login=\w{64}; Max-Age=28800; Path=\/; Secure; HttpOnly; SameSite=Strict$/,
  );
  const [laptop, phone] = [await signIn(url), await signIn(url)];
  t.deepEqual(await me(laptop), ['ann', 'ann']);
  for (const headers of [{}, { cookie: '__Host-login=ann' }]) t.deepEqual(await me(headers), [null, null]);

  const socket = await connect(t, wsUrl, undefined, { headers: laptop });
  const { body, headers } = await post(url, 'mutation { logout }', laptop);
  t.deepEqual(body, { data: { logout: true } });
  t.regex(headers.get('set-cookie'), /^__Host-login=; Max-Age=0;/);
  t.is((await socket.closed).code, 4403);
  t.deepEqual(await me(laptop), [null, null]);
  t.deepEqual(await me(phone), ['ann', 'ann']);

  const last = await connect(t, wsUrl, undefined, { headers: phone });
  t.deepEqual(await ask(last, 'mutation { logout }'), { data: { logout: true } });
  t.deepEqual(await me(phone), [null, null]);
});

test('cookies: another origin can neither open a socket nor send a mutation', async (t) => {
  const { url, wsUrl } = await start(t, 'cookies');
  const own = { ...(await signIn(url)), origin: new URL(url).origin };
  const headers = { ...own, origin: 'https://other.example' };
  await t.throwsAsync(connect(t, wsUrl, undefined, { headers }), { message: /403/ });
  const query = 'mutation { logout }';
  const answers = [
    await fetch(url, { method: 'OPTIONS', headers }),
    await fetch(url, { method: 'POST', headers, body: JSON.stringify({ query }) }),
    await fetch(url, { method: 'POST', headers, body: new URLSearchParams({ query }) }),
    await fetch(`${url}?query=${query}`, { headers }),
  ];
  t.deepEqual(
    answers.map(({ status }) => status),
    [403, 415, 415, 405],
  );
  t.is((await ask(await connect(t, wsUrl, undefined, { headers: own }), '{ me }')).data.me, 'ann');
});

test('cookies: no login on a socket, with a wrong password, or after ten guesses', async (t) => {
  const { url, wsUrl } = await start(t, 'cookies');
  const onSocket = await ask(await connect(t, wsUrl), `mutation { ${login()} }`);
  t.like(onSocket, { errors: [{ message: 'Sign in over HTTP.' }] });
  const guesses = Array.from({ length: 10 }, (_, i) => `a${i}: ${login(`guess ${i}`)}`);
  const { body, headers } = await post(url, `mutation { ${guesses} ${login()} }`);
  t.deepEqual(
    body.errors.map(({ message }) => message),
    [...guesses.map(() => 'Wrong name or password.'), 'Too many attempts. Wait a minute.'],
  );
  t.is(headers.get('set-cookie'), null);
});

test('cookies: without PASSWORD, nobody signs in', async (t) => {
  const { url } = await start(t, 'cookies', { PASSWORD: '' });
  t.like((await post(url, `mutation { ${login('')} }`)).body, { data: { login: null } });
});

test('rate limiting: a user or an address has one allowance for HTTP and sockets', async (t) => {
  const { url, wsUrl } = await start(t, 'rate-limiting');
  async function as(id) {
    const token = new SignJWT().setProtectedHeader({ alg: 'HS256' }).setSubject(id).setExpirationTime('1h');
    return { authorization: `Bearer ${await token.sign(Buffer.from(JWT_SECRET))}` };
  }
  for (const credentials of [await as('ann'), {}, await as('bob')]) {
    const socket = await connect(t, wsUrl, credentials);
    for (let i = 0; i < 99; i++) socket.subscribe(String(i), '{ hello }');
    t.is((await socket.take(198)).filter(({ payload }) => payload?.data?.hello).length, 99);
    t.is((await post(url, '{ hello }', credentials)).status, 200);

    const { status, headers, body } = await post(url, '{ hello }', credentials);
    const retryAfter = Number(headers.get('retry-after'));
    t.is(status, 429);
    t.true(retryAfter > 0 && retryAfter <= 60);
    t.deepEqual(body.errors[0].extensions, { code: 'RATE_LIMITED', retryAfter });
    t.is((await ask(socket, '{ hello }')).errors[0].extensions.code, 'RATE_LIMITED');
    t.deepEqual(await socket.drain(), []);
  }
});

test("tracing: the program prints a resolver's span under its operation's", async (t) => {
  const program = await start(t, 'tracing');
  await post(program.url, 'query Hi { hello }');
  const operation = () => /name: 'query Hi',\s+id: '(\w+)'/.exec(program.output)?.[1];
  await until(operation);
  t.regex(program.output, new RegExp(`spanId: '${operation()}'.*name: 'Query.hello'`, 's'));
});

test('incremental: the query that is shown gives the payloads that are shown', async (t) => {
  const { url } = await start(t, 'incremental');
  const [, { code: command }, { code: shown }] = readPage('docs/incremental.md').blocks;
  const headers = { accept: /'Accept: (.*?)'/.exec(command)[1], 'content-type': 'application/json' };
  const response = await fetch(url, { method: 'POST', headers, body: /--json '(.*)'/.exec(command)[1] });
  const [first, ...later] = (await response.text()).match(/^\{.*\}(?=\r)/gm).map((part) => JSON.parse(part));
  const [expected, ...expectedLater] = shown
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.deepEqual(first, expected);
  // On a busy machine, parts may come together.
  const items = (parts) => parts.flatMap(({ incremental = [] }) => incremental);
  t.deepEqual(items(later), items(expectedLater));
});
