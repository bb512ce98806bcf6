// Stores uploads in the directory that it is given, and exits when its input ends.
import { startServer } from '../support/server.js';
import { describe, typeDefs } from './fixture.js';

const { url } = await startServer({
  typeDefs,
  resolvers: { Mutation: { one: (_, { file }) => describe(file) } },
  uploads: { directory: process.argv[2] },
  logger: { warn() {}, error() {} },
});
console.log(url);
process.stdin.on('end', () => process.exit()).resume();
