import test from 'ava';
import { post } from '../support/server.js';
import { connect } from '../support/socket.js';
import { start } from './fixture.js';

async function allows(t, { url, wsUrl }, origin) {
  const granted = (await post(url, '{ hello }', { origin })).headers.get('access-control-allow-origin');
  const opens = await connect(t, wsUrl, undefined, { origin }).then(
    () => true,
    () => false,
  );
  t.is(granted, opens ? origin : null);
  return opens;
}

for (const [form, origins] of Object.entries({
  pattern: ['https://example.com', /^https:\/\/\w+\.example\.com$/g],
  function: (origin) => /^https:\/\/(\w+\.)?example\.com$/.test(origin),
})) {
  test(`a ${form} allows origins, for HTTP and the upgrade alike`, async (t) => {
    const served = await start(t, { cors: { origins, credentials: true } });
    for (const host of ['a.example.com', 'a.example.com', 'example.com'])
      t.true(await allows(t, served, `https://${host}`));
    t.false(await allows(t, served, 'https://example.com.test'));
  });
}

test('only `true` from the function allows', async (t) => {
  for (const origins of [() => 'yes', async () => true, (origin) => origin.no.such])
    t.false(await allows(t, await start(t, { cors: { origins } }), 'https://example.com'));
});
