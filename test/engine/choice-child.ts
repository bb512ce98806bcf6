// For choice.test.ts: prints what a server does where the binary does not load, and how often it tried.
import Module from 'node:module';
import { createServer } from '../../lib/index.js';

let tries = 0;
const { require } = Module.prototype;
Module.prototype.require = function (name) {
  if (name !== 'uWebSockets.js') return require.call(this, name);
  tries++;
  throw new Error("version `GLIBC_2.38' not found");
};

const warnings = [];
const logger = { warn: ({ cause }, message) => warnings.push(`${cause}: ${message}`), error() {} };
const report = {};
try {
  const server = createServer({ typeDefs: 'type Query { a: Int }', engine: process.argv[2], logger });
  await server.execute({ query: '{ a }' });
  await server.fetch(new Request('http://localhost/?query={a}'));
  report.triesWithoutPort = tries;
  const { url } = await server.listen({ port: 0 });
  await server.listen({ port: 0 });
  report.answer = await (await fetch(`${url}?query={a}`)).json();
  report.engine = server.engine;
  await server.close();
  report.app = server.app;
} catch ({ message }) {
  report.error = message;
}
console.log(JSON.stringify({ ...report, tries, warnings }));
