// A server with the options that the installed package's docs/tracing.md gives, and a Sentry that sends nothing out.
import { readFileSync, writeFileSync } from 'node:fs';
import * as Sentry from '@sentry/node';
import { createClient } from 'graphql-ws';
import { createServer } from 'molinillo';
import WebSocket from 'ws';

const page = readFileSync('node_modules/molinillo/docs/tracing.md', 'utf8');
const recipe = new URL(`./recipe-${process.pid}.js`, import.meta.url);
writeFileSync(recipe, /^```js\n(\/\/ sentry\.js\n.*?)^```/ms.exec(page)[1]);
const { sentryOptions } = await import(recipe);

/** Returns a function that gives what Sentry has sent of one type since the last call. */
export function startSentry(options) {
  const items = [];
  Sentry.init({
    dsn: 'http://key@127.0.0.1/1',
    // By default Sentry drops what comes while 64 events are in the making.
    transportOptions: { bufferSize: 1000 },
    transport: () => ({
      send: async ([, sent]) => (items.push(...sent), {}),
      flush: async () => true,
    }),
    ...options,
  });
  return async (wanted) => {
    await Sentry.flush(20_000);
    return items.splice(0).flatMap(([{ type }, item]) => (type === wanted ? [item] : []));
  };
}

/** A token is its user's id. `http` and `socket` each take a user and a query, and resolve to all of its results. */
export async function serve(t, options) {
  const logs = [];
  const server = createServer({
    authenticate: (id) => ({ id, roles: [], claims: {} }),
    logger: { warn: (_, message) => logs.push(message), error() {} },
    ...sentryOptions,
    ...options,
  });
  const { url } = await server.listen({ port: 0 });
  t.after(() => server.close({ timeout: 200 }));

  async function http(id, query) {
    const response = await fetch(url, {
      method: 'POST',
      headers: {
        accept: 'text/event-stream',
        'content-type': 'application/json',
        ...(id && { authorization: `Bearer ${id}` }),
      },
      body: JSON.stringify({ query }),
    });
    return [...(await response.text()).matchAll(/^data: (.+)/gm)].map(([, json]) => JSON.parse(json));
  }

  async function socket(id, query) {
    const client = createClient({
      url: url.replace('http', 'ws'),
      webSocketImpl: WebSocket,
      connectionParams: id ? { token: id } : {},
      retryAttempts: 0,
    });
    const results = [];
    try {
      for await (const result of client.iterate({ query })) results.push(result);
    } catch (errors) {
      if (Array.isArray(errors)) results.push({ errors });
    }
    return results;
  }
  return { server, warnings: logs, http, socket };
}

/** A function whose promise resolves once it has been called `count` times, so that all callers are under way at once. */
export function barrier(count) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  return () => (--count === 0 && release(), released);
}
