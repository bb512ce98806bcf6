// The server of small-heap.test.ts, which gives it a process of its own.
import { createServer } from '../../lib/index.js';
import { defineApp } from '../../loadtest/hostile/app.js';

const { url } = await createServer(defineApp({ entities: 0 })).listen({ port: 0 });
process.on('disconnect', () => process.exit());
process.send!(url);
