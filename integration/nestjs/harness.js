import { setTimeout as sleep } from 'node:timers/promises';
import cookies from '@fastify/cookie';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule } from '@nestjs/graphql';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { NodeAdapter } from '@nestjs/platform-node';
import { createClient } from 'graphql-ws';
import jsonwebtoken from 'jsonwebtoken';
import WebSocket from 'ws';
import { SECRET } from './dist/auth.js';
import { State } from './dist/code-first.js';
import { serverOf } from './dist/module.js';

export const ADAPTERS = { express: ExpressAdapter, fastify: FastifyAdapter, node: NodeAdapter };

export function as(sub, claims) {
  return { authorization: `Bearer ${jsonwebtoken.sign({ sub, ...claims }, SECRET, { expiresIn: 600 })}` };
}

export async function until(holds) {
  for (let waited = 0; !(await holds()); waited += 10) {
    if (waited > 20_000) throw new Error(`Never came true: ${holds}`);
    await sleep(10);
  }
}

/** After an abort, `fetch` opens a spare connection. It has no request, so Node.js would wait for it at `close`. */
export function dropSpareConnections(app) {
  const server = app.getHttpServer();
  server.on('connection', (socket) => socket.destroy()).closeAllConnections();
}

export function clientsOf(t, url) {
  function post(query, headers, signal) {
    const body = JSON.stringify({ query });
    return fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body,
      signal,
    });
  }
  function connect(connectionParams) {
    const client = createClient({
      url: url.replace('http', 'ws'),
      webSocketImpl: WebSocket,
      connectionParams,
      retryAttempts: 0,
    });
    t.after(() => client.dispose());
    return client;
  }
  return {
    post,
    connect,
    http: async (query, headers) => (await post(query, headers)).json(),
    socket: async (query, params) => (await connect(params).iterate({ query }).next()).value,
    /** Resolves, once it is live, to a function that gives each result. With a cursor, it resolves at once. */
    async subscribe(query, params, resume = true) {
      const results = connect(params).iterate({ query, extensions: { resume } });
      if (resume === true) await results.next();
      return async function next() {
        const { value } = await results.next();
        return value.data || value.errors ? value : next();
      };
    },
  };
}

export async function start(t, adapter, module, { prepare, path = '/graphql' } = {}) {
  const logged = [];
  const keep = (...parts) => logged.push(parts.join(' '));
  const logger = { log() {}, warn: keep, error: keep };
  const app = await NestFactory.create(module, new ADAPTERS[adapter](), { logger, abortOnError: false });
  t.after(() => app.close());
  if (adapter === 'fastify') await app.register(cookies);
  prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const url = (await app.getUrl()) + path;
  return {
    app,
    url,
    logged,
    state: app.get(State),
    server: serverOf(app.get(GraphQLModule)),
    ...clientsOf(t, url),
  };
}
