// One node with presence, as a process of its own. It prints its URL, and drains on SIGTERM.
import { createPubSub, createServer } from '../../lib/index.js';
import { postgresBroker } from '../../lib/postgres/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { serveUntilTestEnds } from '../support/node-process.js';
import { application } from './application.js';

const [url, presence] = process.argv.slice(2);
const broker = url.startsWith('redis') ? redisBroker(url) : postgresBroker(url);
const pubsub = createPubSub({ broker, presence: JSON.parse(presence) });
const server = createServer({ ...application(pubsub).options, logger: { warn() {}, error: console.error } });

// The node is announced only once it hears the broker, as a readiness check would have it.
await pubsub.members('readiness');
await serveUntilTestEnds(server);
