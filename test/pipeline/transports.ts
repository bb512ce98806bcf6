import test from 'ava';
import { ask, start } from '../socket/fixture.js';
import { post } from '../support/server.js';
import { connect } from '../support/socket.js';

/**
 * Declares a test once for sockets and once for HTTP. Its `setUp(options)` starts the fixture's server, with
 * `intercept` as a list of `onRequest` or `onCreate` hooks, and gives `send`, which resolves to a result.
 */
export function onEachTransport(title, run) {
  for (const transport of ['socket', 'http']) {
    test(`${title} (${transport})`, (t) => run(t, (options) => setUp(t, transport, options), transport));
  }
}

async function setUp(t, transport, { intercept = [], headers = {}, ...options } = {}) {
  const started = await start(t, {
    socketInterceptors: intercept.map((hook) => ({ onRequest: (_, request) => hook(request) })),
    httpInterceptors: intercept.map((hook) => ({ onCreate: (_, request) => hook(request) })),
    ...options,
  });
  if (transport === 'http')
    return { ...started, send: async (payload) => (await post(started.url, payload, headers)).body };
  const socket = await connect(t, started.wsUrl, undefined, { headers });
  const send = (payload) =>
    ask(socket, payload).then((result) => (result.failed ? { errors: result.failed } : result));
  return { ...started, send };
}

export const codeOf = (result) => result.errors?.[0].extensions?.code;
