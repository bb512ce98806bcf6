import { isDeepStrictEqual } from 'node:util';
import type { Page } from 'playwright-core';
import { printedCommands, shell, startProgram } from '../examples/program.js';
import { browserTest } from '../support/browser.js';
import { post } from '../support/server.js';
import { startProxy } from '../support/tcp-proxy.js';
import { cutOff, PHONE } from './phone.js';

const FILE = 'examples/board/server.js';
const [SECOND_TAB, OFFLINE, TRY, START] = [
  'Open this page in a second tab',
  'Go offline here, and move a card there',
  'Try the board',
  'Start the server',
];

const status = (page: Page, text: string) => page.getByRole('status').getByText(text).waitFor();
const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
const columns = (page: Page) =>
  Promise.all(
    ['To do', 'Doing', 'Done'].map((name) =>
      page.getByRole('region', { name }).locator('li p').allTextContents(),
    ),
  );

async function open(page: Page, port: number | string) {
  await page.goto(`http://127.0.0.1:${port}/`);
  await status(page, 'Live');
}

async function add(page: Page, title: string) {
  await page.getByRole('textbox', { name: 'New card' }).fill(title);
  await button(page, 'Add').click();
}

async function allShow(t, pages: Page[], expected: string[][]) {
  const deadline = Date.now() + 20_000;
  for (const page of pages) {
    while (!isDeepStrictEqual(await columns(page), expected) && Date.now() < deadline)
      await page.waitForTimeout(25);
    t.deepEqual(await columns(page), expected);
  }
}

browserTest('two tabs end on the same board, through a reload and lost connections', async (t, one) => {
  const board = await startProgram(t, FILE);
  const { port } = new URL(board.url);
  const proxy = await startProxy(Number(port));
  t.teardown(() => proxy.close());
  const two = await one.context().browser()!.newPage();
  const problems: string[] = [];
  for (const page of [one, two]) page.on('pageerror', (error) => problems.push(error.message));
  await open(one, port);
  await open(two, proxy.port);

  const markup = '<b>bold</b> &amp; "plain"';
  await add(one, markup);
  await button(two, `Move ${markup} to Doing`).click();
  await allShow(t, [one, two], [[SECOND_TAB, OFFLINE], [TRY, markup], [START]]);
  t.is(await two.locator('b').count(), 0);

  await Promise.all([two.reload(), button(one, `Remove ${START}`).click()]);
  await allShow(t, [one, two], [[SECOND_TAB, OFFLINE], [TRY, markup], []]);

  proxy.refuse();
  proxy.cut();
  await status(two, 'Reconnecting');
  await button(one, `Move ${TRY} to Done`).click();
  await allShow(t, [one], [[SECOND_TAB, OFFLINE], [markup], [TRY]]);
  await button(two, `Move ${SECOND_TAB} to Doing`).click();
  await allShow(t, [two], [[SECOND_TAB, OFFLINE], [TRY, markup], []]);
  proxy.release();
  await status(two, 'Live');
  await allShow(t, [one, two], [[OFFLINE], [markup, SECOND_TAB], [TRY]]);

  await button(one, 'Go offline').click();
  await status(one, 'Offline');
  await shell(printedCommands(board)[0]);
  await button(two, `Remove ${TRY}`).click();
  await allShow(t, [two], [[OFFLINE, 'Added by curl'], [markup, SECOND_TAB], []]);
  await button(one, `Move ${TRY} to Doing`).click();
  await button(one, 'Reconnect').click();
  await one.getByRole('alert').getByText('no longer on the board').waitFor();
  await allShow(t, [one, two], [[OFFLINE, 'Added by curl'], [markup, SECOND_TAB], []]);
  t.deepEqual(problems, []);
});

browserTest("a full board fits a phone's screen, and the keyboard follows a card", async (t, page) => {
  const { url } = await startProgram(t, FILE);
  await page.setViewportSize(PHONE);
  await open(page, new URL(url).port);

  await button(page, `Move ${OFFLINE} to Doing`).press('Enter');
  await button(page, `Move ${OFFLINE} to Done`).waitFor();
  await page.keyboard.press('Enter');
  await allShow(t, [page], [[SECOND_TAB], [TRY], [START, OFFLINE]]);

  for (let count = 4; count < 100; count++)
    await post(url, { query: `mutation { add(title: "${'W'.repeat(120)}") { id } }` });
  await page.locator('li').nth(99).waitFor();
  await add(page, 'one too many');
  await page.getByRole('alert').getByText('The board is full').waitFor();
  t.is(await page.getByRole('textbox').inputValue(), 'one too many');
  t.deepEqual(await cutOff(page, 'header *, #compose *, #problem, #board'), []);
  t.true(await page.locator('#board').evaluate((board) => board.scrollWidth <= board.clientWidth));
});
