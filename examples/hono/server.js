// Molinillo owns the port, at full speed, and a Hono app answers every other path.
import { Hono } from 'hono';
import { createServer } from 'molinillo';
import { counter, currentCount, printUsage } from '../common/counter.js';

const app = new Hono();
app.get('/count', (c) => c.json({ count: currentCount() }));

const server = createServer({ ...counter, fallback: app.fetch });

const { url } = await server.listen({ port: Number(process.env.PORT ?? 4000) });
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => server.close());
printUsage(url);
