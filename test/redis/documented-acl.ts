import { readFileSync } from 'node:fs';
import { range, until } from '../support/broker.js';

const page = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8');
export const [RULES, CLUSTER_RULES, SENTINEL_RULES] = [
  ...page.matchAll(/^ACL SETUSER molinillo ([^`]+)/gm),
].map(([, rules]) => rules.trim().split(/\s+/));

export async function useEverything(t, open, servers) {
  const [node, publisher] = [open({ size: 2, maxBytes: 20_000 }), open(undefined)];
  const listener = await node.listen('a');
  await publisher.publish('a', 1, 2, 3);
  t.deepEqual(await listener.heard(3), [1, 2, 3]);
  t.deepEqual(await node.broker.read('a', listener.head.epoch, 1, 3), [2, 3]);
  await Promise.all(range(1, 200).map((n) => node.publish(`topic${n}`, n)));
  await publisher.publish('unheard', 1);
  await publisher.broker.disconnectUser('ana');
  await until(() => node.disconnected.length > 0);
  node.broker.unsubscribe('a');
  await node.listen('b');
  t.deepEqual([node.logs, publisher.logs], [[], []]);
  for (const server of servers) t.notRegex(String(await server.call('ACL', 'LOG')), /molinillo/);
}
