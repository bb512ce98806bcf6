import { createHash } from 'node:crypto';
import { createServer } from '../../dist/lib/index.js';

const typeDefs = `
  scalar Upload
  type Query { ok: Boolean }
  type Mutation { hash(file: Upload!): String! }`;

async function hash(_, { file }) {
  const digest = createHash('sha256');
  for await (const chunk of file.stream()) digest.update(chunk);
  return digest.digest('hex');
}

export async function start({ engine, directory }) {
  const server = createServer({
    typeDefs,
    resolvers: { Mutation: { hash } },
    uploads: { directory },
    engine,
  });
  const { port } = await server.listen({ port: 0 });
  return { port, peakRss: () => process.resourceUsage().maxRSS * 1024 };
}
