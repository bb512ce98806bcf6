// A small server that Prometheus can scrape. All that concerns metrics is in metrics.js.
import { createPubSub, createServer } from 'molinillo';
import { collectMetrics } from './metrics.js';

const pubsub = createPubSub();
let count = 0;

const server = createServer({
  typeDefs: /* GraphQL */ `
    type Query {
      count: Int!
    }
    type Mutation {
      increment: Int!
    }
    type Subscription {
      count: Int! @shared
    }
  `,
  resolvers: {
    Query: { count: () => count },
    Mutation: {
      async increment() {
        const event = { count: ++count };
        await pubsub.publish('count', event);
        return event.count;
      },
    },
    Subscription: { count: { subscribe: () => pubsub.subscribe('count') } },
  },
  pubsub,
  // A route of your own is open to whoever can reach the port. In production, keep this one off the public proxy.
  async fallback(request) {
    if (new URL(request.url).pathname !== '/metrics') return new Response('Not found', { status: 404 });
    return new Response(await registry.metrics(), { headers: { 'Content-Type': registry.contentType } });
  },
});

const registry = collectMetrics(server, { operationNames: ['Count', 'Increment'] });

const { url } = await server.listen({ port: Number(process.env.PORT ?? 4000) });
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => server.close());

console.log(`Molinillo is serving ${url}

Run an operation, then read the metrics:

  curl ${url} -H 'Content-Type: application/json' -d '{"query":"mutation Increment { increment }"}'
  curl ${new URL('/metrics', url)}
`);
