import { createPubSub } from '../../lib/index.js';
import { range } from '../support/broker.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';
import { breakableBroker } from './fixture.js';

/** A server with one value as two live fields, `own` and `shared`. A token is a user's id and roles, as in `ann:admin`. */
export async function startLive(t, { read = (state) => state.value, live = {}, topics, ...options } = {}) {
  const broker = breakableBroker();
  const pubsub = createPubSub({ broker, history: true });
  const state = { value: 0, executions: 0, parents: new Set() };
  const field = {
    subscribe: (_, __, context) => pubsub.live(topics?.(context) ?? ['a', 'b'], live),
    resolve: (parent, _, context) => (state.executions++, state.parents.add(parent), read(state, context)),
  };
  const served = await serve(t, {
    typeDefs: 'scalar Any type Query { ok: Boolean } type Subscription { own: Any, shared: Any @shared }',
    resolvers: { Subscription: { own: field, shared: field } },
    authenticate: (token) => ({ id: token.split(':')[0], roles: token.split(':').slice(1), claims: {} }),
    pubsub,
    ...options,
  });
  async function join(name = 'own', token = undefined, count = 1) {
    const socket = await connect(t, served.wsUrl, { token });
    for (const id of range(1, count)) socket.subscribe(String(id), `subscription { it: ${name} }`);
    const values = async (n) => (await socket.take(n)).map(({ payload }) => payload?.data?.it);
    return Object.assign(socket, { values });
  }
  const set = (value, topic = 'a') => ((state.value = value), pubsub.publish(topic, value));
  return { ...served, broker, pubsub, state, join, set };
}
