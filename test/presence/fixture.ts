import { applyLiveQueryJSONPatch } from '@n1ru4l/graphql-live-query-patch-json-patch';
import { createPubSub } from '../../lib/index.js';
import { serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { application } from './application.js';

export const HERE = 'subscription { here { key state count since } }';

/** A node of `application.ts`. `presence` and `broker` go to its pub/sub, and the rest to its server. */
export async function start(
  t,
  { presence = { grace: 0 }, broker = undefined, history = undefined, ...given } = {},
) {
  const pubsub = createPubSub({ broker, presence, history });
  const { options, counts } = application(pubsub, given.hooks);
  delete given.hooks;
  const served = await serve(t, { ...options, ...given });
  return {
    ...served,
    pubsub,
    counts,
    enter: (token, query, rest) => enter(t, served.wsUrl, token, query, rest),
  };
}

/** A socket with one presence subscription. `lists` has each result's members, and `messages` all that came. */
export async function enter(t, url, token, query = HERE, rest = {}) {
  const socket = await connect(t, url, { token });
  const { inbox } = socket;
  socket.subscribe('here', { query, ...rest });
  await until(() => inbox.length > 0);
  const results = () => inbox.filter(({ type }) => type === 'next').map(({ payload }) => payload);
  const lists = () => results().map(({ data }) => Object.values(data)[0]);
  return Object.assign(socket, {
    results,
    lists,
    /** Waits until the latest list passes the test, or has exactly these keys. */
    async sees(expected) {
      const passes = typeof expected === 'function' ? expected : (list) => keysOf(list) === expected;
      await until(() => lists().length > 0 && passes(lists().at(-1)));
      return lists().at(-1);
    },
    async patched() {
      const all = [];
      for await (const result of applyLiveQueryJSONPatch(replay(structuredClone(results()))))
        all.push(result);
      return all.at(-1).data;
    },
    async ending() {
      await until(() => inbox.some(({ type }) => type === 'error' || type === 'complete'));
      return inbox.findLast(({ type }) => type === 'error' || type === 'complete');
    },
  });
}

async function* replay(items) {
  yield* items;
}

export function keysOf(members) {
  return members
    .map(({ key }) => key)
    .sort()
    .join();
}
