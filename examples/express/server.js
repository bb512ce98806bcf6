// Express owns the port. Molinillo is one of its routes, and takes the upgrades to that path.
import express from 'express';
import { createServer } from 'molinillo';
import { counter, currentCount, printUsage } from '../common/counter.js';

const server = createServer(counter);

const app = express();
// Molinillo takes a body that has been parsed already, and reads any other itself.
app.use(express.json());
app.get('/count', (_, res) => res.json({ count: currentCount() }));
app.all('/graphql', server.handler);

const http = app.listen(Number(process.env.PORT ?? 4000), '127.0.0.1', (error) => {
  if (error) throw error;
  printUsage(`http://127.0.0.1:${http.address().port}/graphql`);
});
server.attach(http);

for (const signal of ['SIGTERM', 'SIGINT']) {
  process.on(signal, async () => {
    // Molinillo first: the host's server would wait for its sockets and streams for ever.
    await server.close();
    http.close();
  });
}
