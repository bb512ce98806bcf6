import test from 'ava';
import type { Page } from 'playwright-core';
import { ideFile } from '../../lib/http/ide.js';
import { start } from '../client/fixture.js';
import { browserTest } from '../support/browser.js';
import { gate, serve } from '../support/server.js';
import { sign } from '../support/tokens.js';

test('every file that the page names exists, and no other name does', async (t) => {
  const page = Buffer.from((await ideFile(undefined))!.body).toString();
  const names = [...page.matchAll(/"\?ide=([^"]+)"/g)].map(([, name]) => name);
  t.is(names.length, 3);
  for (const name of names) t.true((await ideFile(name))!.body.length > 1000, name);
  t.is(await ideFile(names[0]), await ideFile(names[0]));
  for (const name of ['', 'constructor', '../../package.json']) t.is(await ideFile(name), undefined, name);
});

async function fill(page: Page, editor: string, text: string) {
  await page.locator(`${editor} .CodeMirror:visible`).click();
  await page.keyboard.press('ControlOrMeta+A');
  await page.keyboard.insertText(text);
}

async function run(page: Page, query: string) {
  await fill(page, '.graphiql-query-editor', query);
  await page.locator('.graphiql-execute-button').click();
}

browserTest('GraphiQL shows the schema, and runs operations with the edited headers', async (t, page) => {
  const socketUsers: unknown[] = [];
  const onRequest = (session) => void socketUsers.push(session.user?.id);
  const { port } = await start(t, { socketInterceptors: [{ onRequest }] });
  const origin = `http://127.0.0.1:${port}`;
  const problems: string[] = [];
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('request', (request) => request.url().startsWith(origin) || problems.push(request.url()));
  const result = page.locator('.result-window');

  await page.goto(`${origin}/graphql`);
  await page.getByRole('button', { name: 'Show Documentation Explorer' }).click();
  await page.getByRole('link', { name: 'Subscription' }).first().waitFor();
  await page.getByRole('button', { name: 'Open settings dialog' }).click();
  await page.getByRole('button', { name: 'Close dialog' }).click();

  await page.getByRole('button', { name: 'Headers' }).click();
  await fill(
    page,
    '.graphiql-editor-tool',
    JSON.stringify({ Authorization: `Bearer ${await sign({ sub: 'ada' })}` }),
  );
  await run(page, '{ me }');
  await result.getByText('"ada"').waitFor();

  await run(page, 'subscription { twice }');
  await result.getByText('"twice": 2').waitFor();
  t.deepEqual(socketUsers, ['ada']);
  t.deepEqual(problems, []);
});

browserTest(
  'GraphiQL opens on a query of the schema, and merges deferred parts as they come',
  async (t, page) => {
    const held = gate();
    const { url } = await serve(t, {
      incremental: true,
      typeDefs:
        'type Query { byId(id: ID!): Int, shop: Shop } type Shop { name: String, stock: Int, tags: [String] }',
      rootValue: { shop: { name: 'Cacao', stock: held.wait, tags: ['dark', 'bitter'] } },
    });
    const shown = async () =>
      JSON.parse(
        (await page.locator('.result-window .CodeMirror-line').allInnerTexts()).join('').replace(/\s/g, ''),
      );
    await page.goto(url);
    const editor = page.locator('.graphiql-query-editor');
    await editor.getByText('tags').waitFor();
    t.regex(await editor.innerText(), /shop[\s\d{]+name[\s\d]+stock[\s\d]+tags/);

    await run(page, '{ shop { name tags @stream(initialCount: 1) ... @defer { stock } } }');
    await page.locator('.result-window').getByText('"bitter"').waitFor();
    t.deepEqual(await shown(), { data: { shop: { name: 'Cacao', tags: ['dark', 'bitter'] } } });
    held.release(12);
    await page.locator('.result-window').getByText('"stock"').waitFor();
    t.deepEqual(await shown(), { data: { shop: { name: 'Cacao', tags: ['dark', 'bitter'], stock: 12 } } });
  },
);
