import { createServer } from 'node:http';
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginDrainHttpServer } from '@apollo/server/plugin/drainHttpServer';
import { expressMiddleware } from '@as-integrations/express5';
import cors from 'cors';
import express from 'express';
import { useServer } from 'graphql-ws/use/ws';
import { WebSocketServer } from 'ws';
import { createContext } from './context.js';
import { formatError } from './errors.js';
import { routes } from './routes.js';
import { schema } from './schema.js';
import { session, withSession } from './session.js';

const app = express().use(session, routes);
const http = createServer(app);

const sockets = useServer(
  { schema, context: async ({ extra }) => createContext({ req: await withSession(extra.request) }) },
  new WebSocketServer({ server: http, path: '/graphql' }),
);
const server = new ApolloServer({
  schema,
  formatError,
  plugins: [
    ApolloServerPluginDrainHttpServer({ httpServer: http }),
    { serverWillStart: async () => ({ drainServer: () => sockets.dispose() }) },
  ],
});
await server.start();
app.use(
  '/graphql',
  cors({ origin: ['https://app.example.com'], credentials: true }),
  express.json(),
  expressMiddleware(server, { context: createContext }),
);

http.listen(Number(process.env.PORT ?? 4000), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${http.address().port}/graphql`);
});
