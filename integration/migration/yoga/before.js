import { createServer } from 'node:http';
import { useCookies } from '@whatwg-node/server-plugin-cookies';
import { GraphQLError } from 'graphql';
import { createYoga, maskError } from 'graphql-yoga';
import { NotFoundError } from '../db.js';
import { createContext } from './context.js';
import { routes } from './routes.js';
import { schema } from './schema.js';

const yoga = createYoga({
  schema,
  context: createContext,
  cors: { origin: ['https://app.example.com'], credentials: true },
  maskedErrors: {
    maskError: (error, message, isDev) =>
      error.originalError instanceof NotFoundError
        ? new GraphQLError(error.message, { path: error.path, extensions: { code: 'NOT_FOUND' } })
        : maskError(error, message, isDev),
  },
  plugins: [
    useCookies(),
    {
      async onRequest({ request, url, endResponse }) {
        if (url.pathname.startsWith('/api/')) endResponse(await routes(request));
      },
    },
  ],
});

const http = createServer(yoga).listen(Number(process.env.PORT ?? 4000), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${http.address().port}/graphql`);
});
