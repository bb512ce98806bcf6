import type { Sink } from 'graphql-ws/client';
import { Backoff } from './backoff.js';
import { Connection } from './connection.js';
import { iterate } from './iterate.js';
import { Operation, type OperationHost, type Result } from './operation.js';
import type { Client, ClientOptions, SubscribePayload } from './options.js';

/**
 * Makes a graphql-ws `Client`, which Apollo Client, urql and Relay take as it is. Unlike the stock one it
 * keeps reconnecting, resumes subscriptions where they left off, and renews its token on the open socket.
 * A mutation that a lost connection left unanswered is never sent twice: it fails with an `Error` whose
 * `code` is `MUTATION_INTERRUPTED`.
 *
 * @example
 * const client = createClient({ url: 'wss://example.com/graphql', token: () => auth.getAccessToken() });
 * for await (const { data } of client.iterate({ query: 'subscription { said { text } }' })) show(data);
 */
export function createClient(options: ClientOptions): Client {
  checkOptions(options);
  const running = new Set<Operation>();
  const backoff = new Backoff(options);
  const interruptAll = (cause: unknown): void => running.forEach((operation) => operation.interrupt(cause));
  const connection = new Connection(options, backoff, interruptAll);
  const { onGap, onLive, patches = false } = options;
  const host: OperationHost = { client: connection.client, backoff, running, onGap, onLive, patches };
  let disposal: Promise<void> | undefined;

  function subscribe(payload: SubscribePayload, sink: Sink<Result>): () => void {
    if (disposal) {
      queueMicrotask(() => sink.error(new Error('The client has been disposed.')));
      return () => {};
    }
    const operation = new Operation(host, payload, sink);
    operation.start();
    return () => operation.cancel();
  }

  function dispose(): Promise<void> {
    interruptAll(new Error('The client has been disposed.'));
    running.forEach((operation) => operation.cancel());
    backoff.cancel();
    return connection.close();
  }

  return {
    on: connection.client.on,
    // The casts restore type parameters that only the caller can vouch for.
    subscribe: subscribe as Client['subscribe'],
    iterate: ((payload) => iterate<Result>((sink) => subscribe(payload, sink))) as Client['iterate'],
    terminate: connection.client.terminate,
    dispose: () => (disposal ??= dispose()),
  };
}

function checkOptions({ url, token, onGap, onLive, patches }: ClientOptions): void {
  if (!url) throw new TypeError('The option "url" is required.');
  if (token !== undefined && token !== null && typeof token !== 'string' && typeof token !== 'function') {
    throw new TypeError('The option "token" must be a string or a function.');
  }
  if (patches !== undefined && typeof patches !== 'boolean')
    throw new TypeError('The option "patches" must be true or false.');
  for (const [name, hook] of Object.entries({ onGap, onLive })) {
    if (hook !== undefined && typeof hook !== 'function')
      throw new TypeError(`The option "${name}" must be a function.`);
  }
}
