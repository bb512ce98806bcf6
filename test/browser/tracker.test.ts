import type { Page } from 'playwright-core';
import { startTracker } from '../examples/tracker.js';
import { browserTest } from '../support/browser.js';
import { until } from '../support/server.js';
import { startProxy } from '../support/tcp-proxy.js';
import { PHONE } from './phone.js';

const [IN_SQL, STAR, STOP, REMOVE] = [
  'Change this row in SQL',
  'Star an issue',
  'Stop the server, and keep editing',
  'Remove a member',
];
const MARKUP = '<img src=x onerror=alert(1)> &amp; <b>"bold"</b>';

const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
const field = (page: Page, name: string) => page.getByRole('textbox', { name, exact: true });
const status = (page: Page, text: string) => page.getByRole('status').getByText(text).waitFor();
const column = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
const card = (page: Page, name: string, title: string) =>
  column(page, name).getByRole('listitem').filter({ hasText: title });
const allSaved = (page: Page) => until(async () => (await page.locator('.unsaved').count()) === 0);

async function signIn(t, page: Page, port: number | string, name: string) {
  page.on('pageerror', (error) => t.fail(error.stack));
  await page.goto(`http://127.0.0.1:${port}/`);
  await submit(page, 'Your name', name, 'Sign in');
  await button(page, STAR).waitFor();
}

async function submit(page: Page, name: string, text: string, action: string) {
  await field(page, name).fill(text);
  await button(page, action).click();
}

async function proxyTo(t, port: string) {
  const proxy = await startProxy(Number(port));
  t.teardown(() => proxy.close());
  return proxy;
}

browserTest('two users share a board through edits, SQL, a restart and a removal', async (t, one) => {
  const tracker = await startTracker(t);
  const proxy = await proxyTo(t, tracker.port);
  const two = await one.context().browser()!.newPage();
  const both = [one, two];
  const twosName = '<i>twö</i>';
  let patches = 0;
  two.on('websocket', (socket) =>
    socket.on('framereceived', ({ payload }) => (patches += Number(payload.includes('"patch"')))),
  );
  await signIn(t, one, proxy.port, 'one');
  await signIn(t, two, proxy.port, twosName);
  await one.getByRole('img', { name: `${twosName} is here` }).waitFor();

  // An edit, in text that looks like HTML. It does not disturb what the other user is typing.
  await submit(one, 'New issue', 'A new issue', 'Add');
  for (const page of both) await button(page, 'A new issue').click();
  await one.getByRole('img', { name: `${twosName} has this open`, includeHidden: true }).waitFor();
  await field(two, 'Description').fill(`About ${MARKUP}`);
  await field(one, 'Title').fill(MARKUP);
  await submit(one, 'Write a comment', `Said ${MARKUP}`, 'Comment');
  await column(two, 'Comments').getByText(`Said ${MARKUP}`).waitFor();
  await until(async () => (await field(two, 'Title').inputValue()) === MARKUP);
  await two.keyboard.press('Escape');
  await until(async () => (await field(one, 'Description').inputValue()) === `About ${MARKUP}`);
  for (const page of both) t.is(await page.locator('img, b, i').count(), 0);
  await button(one, 'Close').click();

  // A star is one's own, and a write from SQL reaches both.
  await button(two, `Star ${STAR}`).click();
  await allSaved(two);
  t.is(await tracker.sql(tracker.printedSql), 'Rows: 1');
  for (const page of both) await card(page, 'Done', 'Changed in SQL').waitFor();
  await two.getByRole('button', { name: `Star ${STAR}`, pressed: true }).waitFor();
  t.is(await one.getByRole('button', { pressed: true }).count(), 0);
  t.true(patches > 0);

  // Edits that are made while the server is down are marked, and arrive when it is back.
  proxy.refuse();
  t.deepEqual(await tracker.stop(), [0, null]);
  for (const page of both) await status(page, 'Offline');
  await submit(one, 'New issue', 'Written offline', 'Add');
  await button(one, 'Move Written offline to Doing').click();
  await card(one, 'Doing', 'Written offline').getByText('Not saved yet').waitFor();
  await status(one, '2 to send');
  await button(two, STOP).click();
  proxy.retarget(await tracker.start());
  proxy.release();
  await one.getByRole('img', { name: `${twosName} has this open` }).waitFor();
  await allSaved(one);
  for (const page of both) {
    await card(page, 'Doing', 'Written offline').waitFor();
    await card(page, 'To do', MARKUP).getByText('1 comment').waitFor();
  }

  // A removed member loses the board at once, and keeps the text that they were typing.
  await field(two, 'Description').fill('Half a thought');
  await button(one, 'Members (2)').click();
  await button(one, `Remove ${twosName}`).click();
  await two.getByRole('heading', { name: 'You are not a member of this board' }).waitFor();
  await two.getByRole('alert').getByText('Half a thought').waitFor();
  t.is(await two.getByText('Written offline').count(), 0);
  await submit(one, 'Their name', twosName, 'Add member');
  await card(two, 'Doing', 'Written offline').waitFor();
});

browserTest('on a phone, no click and no edit is lost or applied twice', async (t, page) => {
  const tracker = await startTracker(t);
  const proxy = await proxyTo(t, tracker.port);
  let results = '';
  page.on('websocket', (socket) => socket.on('framereceived', ({ payload }) => (results += payload)));
  await page.setViewportSize(PHONE);
  await signIn(t, page, proxy.port, 'one');
  const titles = (name: string) => column(page, name).locator('.title').allTextContents();
  const barHeight = () => page.locator('.top').evaluate((bar) => bar.clientHeight);
  const heightWhileLive = await barHeight();

  // After the first click, the next card's button is under the pointer.
  await button(page, `Move ${IN_SQL} to Doing`).dblclick();
  await allSaved(page);
  t.deepEqual(await titles('To do'), [STAR, STOP, REMOVE]);

  // A result that would shift the card arrives while its button is pressed.
  await button(page, `Move ${STAR} to Doing`).hover();
  await page.mouse.down();
  await tracker.sql(`update issues set status = 'TODO', title = 'Shifted' where number = 1`);
  await until(() => results.includes('Shifted'));
  await page.mouse.up();
  await card(page, 'To do', 'Shifted').waitFor();
  await card(page, 'Doing', STAR).waitFor();

  // The keyboard follows a card.
  await button(page, `Move ${STOP} to Doing`).press('Enter');
  await page.keyboard.press('Enter');
  await card(page, 'Done', STOP).waitFor();
  await allSaved(page);

  // An edit is applied but its answer is lost, and a second waits behind it. Both outlive the page.
  proxy.swallow('replies');
  await button(page, `Move ${REMOVE} to Doing`).click();
  await submit(page, 'New issue', 'W'.repeat(120), 'Add');
  await until(async () =>
    (await tracker.sql('select status from issues where number = 4')).includes('DOING'),
  );
  await tracker.sql(`update issues set status = 'DONE' where number = 4`);
  await field(page, 'New issue').fill('A draft');
  proxy.refuse();
  proxy.cut();
  await status(page, 'Offline · 2 to send');
  t.is(await barHeight(), heightWhileLive);
  await page.goto('about:blank');
  proxy.release();
  await page.goto(`http://127.0.0.1:${proxy.port}/`);
  await card(page, 'To do', 'W'.repeat(120)).getByText('#9').waitFor();
  await card(page, 'Done', REMOVE).waitFor();
  t.is(await field(page, 'New issue').inputValue(), 'A draft');
  t.true(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));

  // Typing is saved when the page is left, and a refused edit says why.
  await button(page, 'W'.repeat(120)).click();
  t.true(await page.getByRole('dialog').evaluate((dialog) => dialog.scrollWidth <= innerWidth));
  await field(page, 'Title').fill(' ');
  await field(page, 'Description').fill('Typed before a reload');
  await page.getByRole('alert').getByText('A title has 1 to 120 characters.').waitFor();
  await page.reload();
  await button(page, 'Dismiss').click();
  await until(async () => (await tracker.sql('select description from issues')).includes('before a reload'));

  await page.setViewportSize({ width: 1200, height: 800 });
  await card(page, 'To do', 'Shifted').dragTo(column(page, 'Done'));
  await card(page, 'Done', 'Shifted').waitFor();
  await button(page, 'Shifted').click();
  page.once('dialog', (question) => question.accept());
  await button(page, 'Delete').click();
  await button(page, '+ New board').click();
  await submit(page, 'Board name', 'Mine', 'Create');
  await page.getByRole('heading', { name: 'Mine' }).waitFor();
  t.is(await tracker.sql('select from issues where number = 1'), 'Rows: 0');
});
