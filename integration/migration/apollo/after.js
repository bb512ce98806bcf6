import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { createServer } from 'molinillo';
import { createContext } from './context.js';
import { formatError } from './errors.js';
import { routes } from './routes.js';
import { schema } from './schema.js';
import { session, withSession } from './session.js';

// Carries Express's req and res to the context. On a socket, and for an event, it is empty.
const requests = new AsyncLocalStorage();

const server = createServer({
  schema,
  formatError,
  cors: { origins: ['https://app.example.com'], credentials: true },
  context: async ({ headers }) =>
    createContext(requests.getStore() ?? { req: await withSession({ headers, socket: {} }) }),
});

const app = express().use(session, routes);
app.all('/graphql', (req, res) => requests.run({ req, res }, server.handler, req, res));

const http = app.listen(Number(process.env.PORT ?? 4000), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${http.address().port}/graphql`);
});
server.attach(http);
process.on('SIGTERM', () => server.close().then(() => http.close()));
