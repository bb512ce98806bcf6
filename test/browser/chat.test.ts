import type { Page } from 'playwright-core';
import { holdPort, printedCommands, shell, startProgram } from '../examples/program.js';
import { browserTest } from '../support/browser.js';
import { post, until } from '../support/server.js';
import { cutOff, PHONE } from './phone.js';

const FILE = 'examples/chat/server.js';

const status = (page: Page, text: string) => page.getByRole('status').getByText(text).waitFor();
const arrival = (page: Page, text: string) =>
  page.locator('.message').getByText(text, { exact: true }).waitFor();
const texts = (page: Page) => page.locator('.message p').allTextContents();

async function signIn(page: Page, url: string, name: string, role: string) {
  await page.goto(new URL('/', url).href);
  await page.getByLabel('Name').fill(name);
  await page.getByLabel('Role').selectOption(role);
  await page.getByRole('button', { name: 'Sign in' }).click();
  await status(page, `Live as ${name}`);
}

async function send(page: Page, text: string) {
  await page.getByRole('textbox', { name: 'Message' }).fill(text);
  await page.getByRole('button', { name: 'Send' }).click();
}

browserTest('the chat signs in, shows live messages as text, and resumes after a drop', async (t, page) => {
  const chat = await startProgram(t, FILE);
  const problems: string[] = [];
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  const markup = '<b>bold</b> &amp; plain';

  await signIn(page, chat.url, '<i>guest</i>', 'member');
  await send(page, markup);
  await arrival(page, markup);
  t.is(await page.locator('b, i').count(), 0);

  await page.getByRole('button', { name: 'Drop the connection' }).click();
  await status(page, 'Offline');
  await Promise.all([page.waitForResponse(chat.url), send(page, 'while offline')]);
  await shell(printedCommands(chat)[0]);
  t.deepEqual(await texts(page), [markup]);

  await page.getByRole('button', { name: 'Reconnect' }).click();
  await status(page, 'Live as');
  await send(page, 'back');
  await arrival(page, 'back');
  t.deepEqual(await texts(page), [markup, 'while offline', 'Hello from curl', 'back']);

  // With nothing missed there is no event to say that the connection is back.
  await page.getByRole('button', { name: 'Drop the connection' }).click();
  await page.getByRole('button', { name: 'Reconnect' }).click();
  await status(page, 'Live as');
  t.deepEqual(problems, []);
});

browserTest(
  'a reader is refused a message, and is told of a restart that lost the history',
  async (t, page) => {
    const { PORT, release } = await holdPort();
    await release();
    const chat = await startProgram(t, FILE, { PORT });
    await signIn(page, chat.url, 'guest', 'reader');
    await send(page, 'may I?');
    await page.getByRole('alert').getByText('not authorized').waitFor();

    chat.child.kill('SIGTERM');
    await chat.ended;
    await status(page, 'Reconnecting');
    // The new subscription is live once the server has sent it a first cursor.
    let isLive = false;
    page.on('websocket', (socket) =>
      socket.on('framereceived', ({ payload }) => (isLive ||= payload.includes('"cursor":"'))),
    );
    const restarted = await startProgram(t, FILE, { PORT });
    await page.getByText('Some messages are lost').waitFor();
    await until(() => isLive);
    await shell(printedCommands(restarted)[0]);
    await arrival(page, 'Hello from curl');
    t.deepEqual(await texts(page), ['Hello from curl']);
  },
);

browserTest("the chat fits a phone's screen, however much is said", async (t, page) => {
  const chat = await startProgram(t, FILE);
  await page.setViewportSize(PHONE);
  await signIn(page, chat.url, 'W'.repeat(24), 'reader');
  for (let count = 0; count < 6; count++) await shell(printedCommands(chat)[0]);
  await page.locator('.message').nth(5).waitFor();
  await send(page, 'may I?');
  await page.getByRole('alert').getByText('not authorized').waitFor();
  t.deepEqual(await cutOff(page, 'header *, #compose *, #problem'), []);
});

browserTest('two tabs see who is here and who is typing', async (t, page) => {
  const chat = await startProgram(t, FILE);
  const other = await page.context().browser()!.newPage();
  const people = (tab: Page) => tab.getByRole('listitem').allTextContents();
  const sees = (tab: Page, names: string) => until(async () => (await people(tab)).join() === names);
  const typing = page.locator('#typing');

  await signIn(page, chat.url, 'ada', 'reader');
  await sees(page, 'ada');
  await signIn(other, chat.url, '<b>bo</b>', 'member');
  for (const tab of [page, other]) await sees(tab, 'ada,<b>bo</b>');

  await until(async () => {
    await other.getByRole('textbox', { name: 'Message' }).press('h');
    return (await typing.textContent()) === '<b>bo</b> is typing…';
  });
  t.is(await other.locator('#typing').textContent(), '');
  // A pause ends it.
  await until(async () => (await typing.textContent()) === '');

  await other.close();
  await sees(page, 'ada');
});

browserTest(
  'a message that is sent while the server restarts waits in sight, and then arrives',
  async (t, page) => {
    const { PORT, release } = await holdPort();
    await release();
    const chat = await startProgram(t, FILE, { PORT });
    await signIn(page, chat.url, 'guest', 'member');
    await send(page, 'before');
    await arrival(page, 'before');
    chat.child.kill('SIGTERM');
    await chat.ended;
    await status(page, 'Reconnecting');
    for (const text of ['first', 'second']) await send(page, text);
    t.deepEqual(await page.locator('.unsent').allTextContents(), ['Sending…first', 'Sending…second']);

    await startProgram(t, FILE, { PORT });
    await arrival(page, 'second');
    await until(async () => (await page.locator('.unsent').count()) === 0);
    t.deepEqual(await texts(page), ['before', 'first', 'second']);
  },
);

browserTest('the list follows new messages, but stays put while one reads further up', async (t, page) => {
  const chat = await startProgram(t, FILE);
  const list = page.getByRole('log');
  const hiddenBelow = () =>
    list.evaluate((it) => Math.round(it.scrollHeight - it.scrollTop - it.clientHeight));
  await signIn(page, chat.url, 'guest', 'member');
  for (let count = 1; count <= 10; count++) await send(page, `message ${count}`);
  await arrival(page, 'message 10');
  t.true((await hiddenBelow()) <= 1);

  await list.evaluate((it) => it.scrollTo(0, 20));
  await shell(printedCommands(chat)[0]);
  await page.locator('.message').nth(10).waitFor({ state: 'attached' });
  t.is(await list.evaluate((it) => it.scrollTop), 20);

  await send(page, 'my own');
  await arrival(page, 'my own');
  t.true((await hiddenBelow()) <= 1);
});

browserTest("the chat's GraphiQL opens on a query that tells how to get a token", async (t, page) => {
  const chat = await startProgram(t, FILE);
  await page.goto(chat.url);
  await page.locator('.graphiql-query-editor').getByText('howToSignIn').waitFor();
  await page.locator('.graphiql-execute-button').click();
  const result = page.locator('.result-window');
  await result.getByText('Bearer').waitFor();
  const token = await (await fetch(/http:\S+/.exec(await result.innerText())![0])).text();
  t.deepEqual((await post(chat.url, '{ me }', { authorization: `Bearer ${token}` })).body, {
    data: { me: 'ada' },
  });
});
