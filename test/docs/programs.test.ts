import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { transformSync } from 'esbuild';
import { startProgram } from '../examples/program.js';
import { redisTest, startRedis } from '../support/redis.js';
import { post } from '../support/server.js';
import { makeApp, typeCheck } from './app.js';
import { PAGES, readPage } from './pages.js';

const JWT_SECRET = 'a secret that only the tests of the docs know';
const app = makeApp();

/** This page's program needs packages that only integration/apollo has, so caching.test.js runs it there. */
const APOLLO_PAGE = 'docs/apollo-plugins.md';

/** A whole program is a block whose first line is `// server.ts` or `// server.js`. */
const programs = PAGES.filter((page) => page !== APOLLO_PAGE).flatMap((page) =>
  readPage(page)
    .blocks.filter(({ language, code }) => /^[jt]s$/.test(language) && /^ *\/\/ server\.[jt]s\n/.test(code))
    .map((block) => ({ ...block, page, stem: join(app, `${basename(page, '.md')}-line-${block.line}`) })),
);

test('the README has a whole program, and every TypeScript one type-checks', async (t) => {
  const typed = programs.filter(({ language }) => language === 'ts');
  t.true(typed.some(({ page }) => page === 'README.md'));
  for (const { stem, code } of typed) writeFileSync(`${stem}.ts`, code);
  t.is(await typeCheck(typed.map(({ stem }) => `${stem}.ts`)), '');
});

for (const { page, line, language, code, stem } of programs) {
  const usesRedis = code.includes('REDIS_URL');
  (usesRedis ? redisTest : test).serial(`the program at ${page}:${line} serves GraphQL`, async (t) => {
    const redis = usesRedis ? await startRedis() : undefined;
    t.teardown(() => redis?.stop());
    writeFileSync(`${stem}.js`, language === 'ts' ? transformSync(code, { loader: 'ts' }).code : code);
    const { url } = await startProgram(t, `${stem}.js`, { JWT_SECRET, REDIS_URL: redis?.url });

    // A program may turn a stranger away, but only on purpose.
    const { status, body, text } = await post(url, '{ __typename }');
    const refusal = body.errors?.[0].extensions.code;
    t.true(
      typeof body.data?.__typename === 'string' ||
        (status >= 400 && status < 500 && typeof refusal === 'string'),
      text,
    );
  });
}
