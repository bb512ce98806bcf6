import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { redisTest as test, startRedis } from '../support/redis.js';

test("each new connection takes the client's password as it is then", async (t) => {
  const redis = await startRedis({ config: ['user app on >first ~* &* +@all'] });
  t.teardown(() => redis.stop());
  const client = new Redis(redis.port, '127.0.0.1', {
    username: 'app',
    password: 'first',
    lazyConnect: true,
  });
  const node = openBroker(t, redisBroker(client), {});
  const listener = await node.listen('a');
  await redis.call('ACL', 'SETUSER', 'app', 'resetpass', '>second');
  await redis.call('CLIENT', 'KILL', 'USER', 'app');
  await until(() => /WRONGPASS/.test(node.logs.join()));
  client.options.password = 'second';
  await until(() => node.broker.healthy);
  await node.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
  t.notRegex(inspect(node.logs), /first|second/);
});

test('a password getter that throws fails one attempt, and the log says why', async (t) => {
  const redis = await startRedis({ password: 'pw' });
  t.teardown(() => redis.stop());
  const client = new Redis(redis.port, '127.0.0.1', { lazyConnect: true });
  let token = '';
  Object.defineProperty(client.options, 'password', {
    enumerable: true,
    get() {
      if (!token) throw new Error('no token yet');
      return token;
    },
  });
  const node = openBroker(t, redisBroker(client));
  await until(() => /no token yet/.test(node.logs.join()));
  token = 'pw';
  await t.notThrowsAsync(until(() => node.broker.healthy));
});

test('a connection whose sign-in has lapsed is replaced', async (t) => {
  const redis = await startRedis({ password: 'pw' });
  t.teardown(() => redis.stop());
  const client = new Redis(redis.url, { lazyConnect: true });
  const copies: Redis[] = [];
  const duplicate = client.duplicate.bind(client);
  client.duplicate = (options) => {
    copies.push(duplicate(options));
    return copies.at(-1)!;
  };
  const node = openBroker(t, redisBroker(client));
  await node.publish('a', 1);
  // RESET signs the command connection out and leaves it open, as a service may when a token expires.
  await copies[0].call('RESET');
  await until(() => /NOAUTH/.test(node.logs.join()) && node.broker.healthy);
  await t.notThrowsAsync(node.publish('a', 2));
});
