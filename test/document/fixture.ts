import { defineApp } from '../../loadtest/hostile/app.js';
import { post, serve } from '../support/server.js';
import { connect } from '../support/socket.js';

export { times } from '../../loadtest/hostile/app.js';

export const nest = (depth, open, inner, close) => open.repeat(depth) + inner + close.repeat(depth);

/** Ways to send one operation and get its result. */
async function transports(t, url) {
  const wsUrl = url.replace(/^http/, 'ws');
  const over = (socket) => async (request) => {
    socket.subscribe('1', request);
    const { type, payload } = await socket.next();
    if (type === 'error') return { errors: payload };
    await socket.next();
    return payload;
  };
  return {
    http: async (request) => (await post(url, request)).body,
    socket: over(await connect(t, wsUrl)),
    msgpack: over(await connect(t, wsUrl, {}, { msgpack: true })),
  };
}

/** Starts a server, by default with the load test's schema. `ask` checks that all transports agree. */
export async function start(t, options = {}) {
  const { url } = await serve(t, { ...(options['typeDefs'] ? {} : defineApp({ entities: 0 })), ...options });
  const { http, socket, msgpack } = await transports(t, url);
  async function ask(request) {
    const result = await http(request);
    for (const send of [socket, msgpack]) t.deepEqual(await send(request), result);
    return result;
  }
  return { ask, http };
}

export function assertRefused(t, { data, errors }, option, code = 'LIMIT_EXCEEDED') {
  t.is(data, undefined);
  t.is(errors[0].extensions.code, code);
  t.true(errors[0].message.includes(option), errors[0].message);
}

export function assertAnswered(t, { data, errors }) {
  t.is(errors, undefined);
  t.truthy(data);
}
