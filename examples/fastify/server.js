// Fastify owns the port. Molinillo is one of its routes, and takes the upgrades to that path.
import Fastify from 'fastify';
import { createServer } from 'molinillo';
import { counter, currentCount, printUsage } from '../common/counter.js';

const server = createServer(counter);

const app = Fastify();
app.get('/count', () => ({ count: currentCount() }));
app.register(async (scope) => {
  // In this scope alone, bodies are left for Molinillo to read.
  scope.removeAllContentTypeParsers();
  scope.addContentTypeParser('*', (_request, _body, done) => done(null));
  scope.all('/graphql', (request, reply) => {
    reply.hijack();
    server.handler(request.raw, reply.raw);
  });
});
server.attach(app.server);
// Before Fastify waits for its connections, which sockets and streams would keep open.
app.addHook('preClose', () => server.close());

const origin = await app.listen({ port: Number(process.env.PORT ?? 4000), host: '127.0.0.1' });
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => app.close());
printUsage(`${origin}/graphql`);
