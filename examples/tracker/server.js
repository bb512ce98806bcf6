// An issue tracker whose screens are live queries. Postgres says what has changed, so no resolver publishes.
import { readFile } from 'node:fs/promises';
import { createPubSub, createServer } from 'molinillo';
import { postgresBroker } from 'molinillo/postgres';
import { servePage } from '../common/serve-page.js';
import { closeDatabase, database } from './database.js';
import { policies, resolvers } from './resolvers.js';
import { openSqlPrompt } from './sql-prompt.js';

const pubsub = createPubSub({ broker: postgresBroker(database) });

const server = createServer({
  typeDefs: await readFile(new URL('schema.graphql', import.meta.url), 'utf8'),
  resolvers: resolvers(pubsub),
  policies,
  pubsub,
  live: true,
  // DEMO ONLY: the token is the user's name, so anyone can be anyone. Use jwt() with your identity provider.
  authenticate: (token) => ({ id: decodeURIComponent(token), roles: [], claims: {} }),
  fallback: await servePage(import.meta.url),
});

const { url } = await server.listen({ port: Number(process.env.PORT ?? 4000) });
const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));

console.log(`Molinillo is serving ${url} (HTTP, sockets and GraphiQL).

Open the tracker at ${new URL(url).origin}/ in two tabs, under two names. Then change a row here, and watch both:

  update tracker.issues set title = 'Changed in SQL', status = 'DONE' where number = 1;
`);
const prompt = openSqlPrompt();

await stopped;
prompt.close();
await server.close();
await closeDatabase();
