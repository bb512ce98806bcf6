// This file patches ioredis, so it needs a process to itself.
import { Redis } from 'ioredis';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { redisTest as test, startRedis } from '../support/redis.js';

test("instrumentation of ioredis sees no user's id, topic or event", async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  // OpenTelemetry's instrumentation wraps this method, and puts every argument of an EVAL in its span.
  const recorded: string[] = [];
  const { sendCommand } = Redis.prototype;
  Redis.prototype.sendCommand = function (command, ...rest) {
    recorded.push([command.name, ...command.args].join(' '));
    return sendCommand.call(this, command, ...rest);
  };
  t.teardown(() => {
    Redis.prototype.sendCommand = sendCommand;
  });

  const [node, other] = [1, 2].map(() => openBroker(t, redisBroker(redis.url), {}));
  const { head } = await node.listen('inbox-private');
  await node.publish('inbox-private', 'private text');
  t.deepEqual(await node.broker.read('inbox-private', head.epoch, 0, 1), ['private text']);
  await node.broker.disconnectUser('private-user');
  await until(() => other.disconnected.length > 0);
  await node.broker.close();

  t.deepEqual(other.disconnected, ['private-user']);
  t.true(recorded.some((line) => line.startsWith('eval')));
  t.is(recorded.filter((line) => line.includes('private')).length, 0);
});
