import { start, withParams } from '../http/fixture.js';
import { browserTest } from '../support/browser.js';
import { startProxy } from '../support/tcp-proxy.js';

/** Opens an EventSource that nothing ever closes. */
function listen(page, url, query) {
  return page.evaluate(`
    globalThis.results = [];
    globalThis.source = new EventSource(${JSON.stringify(withParams(url, { query }))});
    source.addEventListener('next', ({ data }) => results.push(JSON.parse(data)));
    source.addEventListener('complete', () => results.push('complete'));
  `);
}

browserTest('an EventSource gets events, and those that it missed while it was cut off', async (t, page) => {
  const { url, port, say, subscribers } = await start(t, { history: {}, cors: { origins: '*' } });
  const proxy = await startProxy(port);
  t.teardown(() => proxy.close());
  // The proxy's port makes it another origin than the page's.
  await page.goto(new URL('/health', url).href);
  await listen(page, `http://127.0.0.1:${proxy.port}/graphql`, 'subscription { said }');
  await subscribers(1);
  await say('before');
  await page.waitForFunction('results.length === 1');

  proxy.hold();
  proxy.cut();
  await subscribers(0);
  await say('missed');
  proxy.release();
  await subscribers(1);
  await say('after');
  await page.waitForFunction('results.length === 3');
  t.deepEqual(
    await page.evaluate('results'),
    ['before', 'missed', 'after'].map((said) => ({ data: { said } })),
  );
});

browserTest('an EventSource stops for good once its subscription has ended', async (t, page) => {
  const { url } = await start(t);
  await page.goto(new URL('/health', url).href);
  const stopped = page.waitForResponse((response) => response.status() === 204);
  await listen(page, url, 'subscription { count(to: 1) }');
  await stopped;
  await page.waitForFunction('source.readyState === EventSource.CLOSED');
  t.deepEqual(await page.evaluate('results'), [{ data: { count: 1 } }, 'complete']);
});
