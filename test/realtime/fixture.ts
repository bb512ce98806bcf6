import { once } from 'node:events';
import { request } from 'node:http';
import { createPubSub } from '../../lib/index.js';
import { memoryBroker } from '../../lib/broker/memory-broker.js';
import { serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';

const typeDefs = `
  scalar Json
  type Query { ok: Boolean }
  type Note {
    n: Int!
    text: String
    probe(input: Json): String
    secret: String @authorize(roles: ["admin"])
    members: String @authorize
    before: String @authorize(policy: "Owner")
    after: String @authorize(policy: "Owner", apply: AFTER_RESOLVER)
    whole: String @authorize(policy: "Ask", apply: VALIDATION)
  }
  type Subscription {
    plain(topic: String = "t"): Note
    shared(topic: String = "t"): Note @shared
    staff(topic: String = "t"): Note @shared @authorize(roles: ["admin"])
    asked(topic: String = "t"): Note @shared @authorize(policy: "Ask")
  }`;

/** The memory broker, with `topics`: those that it has a listener for. */
export function watchedBroker() {
  const broker = memoryBroker();
  const topics = new Set();
  const [subscribe, unsubscribe] = [broker.subscribe.bind(broker), broker.unsubscribe.bind(broker)];
  return Object.assign(broker, {
    topics,
    subscribe: (topic, listener) => (topics.add(topic), subscribe(topic, listener)),
    unsubscribe: (topic) => (topics.delete(topic), unsubscribe(topic)),
  });
}

/** That broker, which a test can make lose a topic and its history, or everything until it heals. */
export function breakableBroker() {
  const broker = watchedBroker();
  const { subscribe, unsubscribe, publish, read } = Object.assign(
    { publish: broker.publish, read: broker.read },
    broker,
  );
  const listeners = new Map();
  const losses = new Map();
  const named = (topic) => (losses.has(topic) ? `${topic} ${losses.get(topic)}` : topic);
  let isDown = false;
  return Object.assign(broker, {
    subscribe: (topic, listener) =>
      isDown ? listener.lost() : (listeners.set(topic, listener), subscribe(named(topic), listener)),
    unsubscribe: (topic) => (listeners.delete(topic), unsubscribe(named(topic))),
    publish: (topic, event) => publish.call(broker, named(topic), event),
    read: (topic, ...rest) => read.call(broker, named(topic), ...rest),
    lose(topic) {
      const listener = listeners.get(topic);
      broker.unsubscribe(topic);
      losses.set(topic, (losses.get(topic) ?? 0) + 1);
      listener?.lost();
    },
    fail() {
      isDown = true;
      for (const topic of [...listeners.keys()]) broker.lose(topic);
    },
    heal: () => (isDown = false),
  });
}

/**
 * A server of numbered notes. A token is a user's id and roles, as in `ann:admin`. `source`, `filter`, `probe`
 * and `ask` stand for the `subscribe` resolver, its filter, the field `probe` and the policy `Ask`.
 */
export async function start(
  t,
  { history, broker = watchedBroker(), source, filter, probe, ask, ...options } = {},
) {
  const pubsub = createPubSub({ broker, history });
  let executions = 0;
  const field = {
    subscribe: (_, { topic }, context) =>
      source ? source(pubsub, topic, context) : pubsub.subscribe(topic, { filter }),
    resolve: (event) => (executions++, event),
  };
  const served = await serve(t, {
    typeDefs,
    resolvers: {
      Subscription: { plain: field, shared: field, staff: field, asked: field },
      Note: { probe: (note, { input }, context) => probe?.(context, note, input) },
    },
    authenticate: (token) => ({ id: token.split(':')[0], roles: token.split(':').slice(1), claims: {} }),
    policies: { Owner: ({ user, parent }) => user.id === parent.owner, Ask: ask ?? (() => true) },
    pubsub,
    ...options,
  });
  const live = (count) => until(() => served.server.stats().subscriptions === count);

  /** A socket with one subscription, whose field is aliased to `note`. It may not be live yet. */
  async function open(token, selection, { resume, variables, declare = '', msgpack } = {}) {
    const socket = await connect(t, served.wsUrl, { token }, { msgpack });
    socket.subscribe('1', {
      query: `subscription ${declare} { note: ${selection} }`,
      variables,
      extensions: { resume },
    });
    return Object.assign(socket, {
      notes: async (count) => (await socket.take(count)).map(({ payload }) => payload.data?.note),
      numbers: async (count) => (await socket.notes(count)).map((note) => note?.n),
      /** Gives what came before the pong. */
      async refresh(next) {
        socket.send({ type: 'ping', payload: { token: next } });
        const messages = [];
        for (let message; (message = await socket.next()).type !== 'pong';) messages.push(message);
        return messages;
      },
    });
  }

  return {
    ...served,
    pubsub,
    broker,
    live,
    open,
    executions: () => executions,
    /** As `open`, once the subscription is live. */
    async join(...args) {
      const before = served.server.stats().subscriptions;
      const socket = await open(...args);
      await live(before + 1);
      return socket;
    },
    /** Publishes in one tick. A number stands for the note with that `n`. */
    publish: (...notes) =>
      Promise.all(notes.map((n) => pubsub.publish('t', typeof n === 'number' ? { n } : n))),
    stream: (selection, headers, extensions) => openStream(t, served.url, selection, headers, extensions),
  };
}

/** A subscription by GET, once its response has begun. `text` is the body so far. */
async function openStream(t, url, selection, headers = {}, extensions = {}) {
  const search = new URLSearchParams({
    query: `subscription  { note: ${selection} }`,
    extensions: JSON.stringify(extensions),
  });
  const sent = request(`${url}?${search}`, {
    headers: { accept: 'text/event-stream', ...headers },
    agent: false,
  });
  t.teardown(() => sent.destroy());
  const [response] = await once(sent.end(), 'response');
  const stream = {
    response,
    text: '',
    ended: new Promise((resolve) => response.on('close', resolve)),
    has: (part) => until(() => stream.text.includes(part)),
    ids: () => [...stream.text.matchAll(/^id: (.*)$/gm)].map(([, id]) => id),
    numbers: () => [...stream.text.matchAll(/"n":(\d+)/g)].map(([, n]) => Number(n)),
  };
  response.on('error', () => {}).on('data', (chunk) => (stream.text += chunk));
  return stream;
}

export const cursorOf = (message) => message.payload.extensions.cursor;

/** The code of an `error` message, or of a result's first error. */
export const codeOf = ({ payload }) => (payload.errors ?? payload)[0]?.extensions?.code;
