// The two speed-ups that Yoga's documentation offers: uWebSockets.js and the graphql-jit plugin.
import { useGraphQlJit } from '@envelop/graphql-jit';
import { createYoga } from 'graphql-yoga';
import uWS from 'uWebSockets.js';
import { loaderContext, toPeerSchema } from '../app/schema.js';
import { listen } from './parts/uws.js';

export async function start({ loaders }) {
  const yoga = createYoga({
    schema: toPeerSchema(),
    plugins: [useGraphQlJit()],
    ...(loaders && { context: loaderContext }),
  });
  return { port: await listen(uWS.App().any('/*', yoga)) };
}
