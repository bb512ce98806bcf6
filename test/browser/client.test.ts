import { build } from 'esbuild';
import { start } from '../client/fixture.js';
import { browserTest } from '../support/browser.js';
import { sign } from '../support/tokens.js';

for (const encoding of ['json', 'msgpack']) {
  browserTest(`the client signs in and resumes in Chromium, as ${encoding}`, async (t, page) => {
    const { url, proxy, say } = await start(t);
    const { outputFiles } = await build({
      entryPoints: ['lib/client/index.ts'],
      bundle: true,
      platform: 'browser',
      globalName: 'molinillo',
      write: false,
    });
    // Any page of the server's gives the socket an origin that it accepts.
    await page.goto(`http://127.0.0.1:${proxy.port}/health`);
    await page.addScriptTag({ content: outputFiles[0].text });
    await page.evaluate(`
      const options = ${JSON.stringify({ url, encoding, token: await sign({ sub: 'ada' }) })};
      window.client = molinillo.createClient(options);
      client.on('opened', (socket) => (window.subprotocol = socket.protocol));
      window.results = client.iterate({ query: 'subscription { said }' });
      new Promise((resolve) => client.on('message', ({ type }) => type === 'next' && resolve()));`);
    const nextData = (results: string) => page.evaluate(`${results}.next().then(({ value }) => value.data)`);

    t.is(await page.evaluate('subprotocol'), `graphql-transport-ws${encoding === 'json' ? '' : '+msgpack'}`);
    t.deepEqual(await nextData(`client.iterate({ query: '{ me }' })`), { me: 'ada' });
    await say('live');
    t.deepEqual(await nextData('results'), { said: 'live' });

    proxy.refuse();
    proxy.cut();
    await say('missed');
    await page.evaluate(`new Promise((resolve) => client.on('error', () => resolve()))`);
    proxy.release();
    t.deepEqual(await nextData('results'), { said: 'missed' });
    await page.evaluate('client.dispose()');
  });
}
