// As the graphql-ws recipe for uWebSockets.js has it: a schema and nothing else.
import { makeBehavior } from 'graphql-ws/use/uWebSockets';
import uWS from 'uWebSockets.js';
import { defineApp, toPeerSchema } from '../app/schema.js';
import { createMinimalPubSub } from './parts/pubsub.js';
import { listen } from './parts/uws.js';

export async function start() {
  const pubsub = createMinimalPubSub();
  const schema = toPeerSchema(defineApp({ listen: pubsub.subscribe }));
  const app = uWS.App().ws('/graphql', makeBehavior({ schema }));
  return { port: await listen(app), publish: pubsub.publish };
}
