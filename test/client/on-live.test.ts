import test from 'ava';
import { until } from '../support/server.js';
import { nextData, SAID, start } from './fixture.js';

test('onLive is called when a subscription starts and each time it has resumed', async (t) => {
  const { connect, proxy, say } = await start(t);
  const lives = [];
  const results = connect({ onLive: (payload) => lives.push(payload), retryWait: async () => {} }).iterate(
    SAID,
  );
  const first = nextData(results);
  await until(() => lives.length === 1);
  proxy.cut();
  await until(() => lives.length === 2);
  proxy.cut();
  await say('missed');
  t.deepEqual(await first, { said: 'missed' });
  t.deepEqual(lives, [SAID, SAID, SAID]);
});

test('onLive must be a function', async (t) => {
  const { connect } = await start(t);
  t.throws(() => connect({ onLive: true }), { instanceOf: TypeError, message: /"onLive"/ });
});
