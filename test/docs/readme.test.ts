import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { transformSync } from 'esbuild';
import { SignJWT } from 'jose';
import { holdPort, runProgram } from '../examples/program.js';
import { post, stockClient, until } from '../support/server.js';
import { makeApp } from './app.js';
import { readPage } from './pages.js';

const JWT_SECRET = 'change-me';
const app = makeApp();
const { blocks } = readPage('README.md');

function save(block, as, edit = (code) => code) {
  const { code } = blocks.find((one) => one.code.startsWith(`// ${block}\n`));
  writeFileSync(join(app, as), transformSync(edit(code), { loader: 'ts' }).code);
  return join(app, as);
}

save('server.ts', 'app.js', (code) => code.trimEnd().split('\n').slice(0, -2).join('\n'));

test("the README's test passes", async (t) => {
  const args = ['--test', '--test-reporter=tap', save('app.test.ts', 'app.test.js')];
  const { stdout } = await promisify(execFile)(process.execPath, args, {
    env: { ...process.env, JWT_SECRET },
  });
  t.regex(stdout, /^# pass 1$/m);
});

test("the README's Express host serves a subscription, only to a signed-in user", async (t) => {
  const { PORT, release } = await holdPort();
  await release();
  runProgram(t, save('host.ts', 'host.js'), { PORT, JWT_SECRET });
  const url = `http://127.0.0.1:${PORT}/graphql`;
  await until(() => fetch(url).then(Boolean, () => false));
  const token = await new SignJWT({ sub: 'user-1', roles: ['member'] })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(JWT_SECRET));
  const query = 'subscription { said(room: 1) { text author } }';
  const connect = (connectionParams) => stockClient(t, url.replace('http', 'ws'), { connectionParams });

  const refusal = await connect({})
    .iterate({ query })
    .next()
    .catch((errors) => errors);
  t.is(refusal[0].extensions.code, 'AUTH_NOT_AUTHENTICATED');

  const member = connect({ token });
  const heard = member.iterate({ query }).next();
  await member.iterate({ query: '{ me }' }).next();
  await post(url, 'mutation { say(room: 1, text: "Hola") }', { authorization: `Bearer ${token}` });
  t.deepEqual((await heard).value, { data: { said: { text: 'Hola', author: 'user-1' } } });
});
