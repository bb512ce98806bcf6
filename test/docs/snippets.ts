// Runs the manual's code blocks that are parts of a program. A test supplies the names that a block takes for granted.
import { transformSync } from 'esbuild';
import { createServer } from '../../lib/index.js';
import { engine } from '../support/server.js';
import { readPage } from './pages.js';

const IMPORT = /^import \{ (.*) \} from '(.*)';$/gm;
const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

/** The one block of docs/PAGE.md that has this text. */
export function snippet(page, text) {
  const found = readPage(`docs/${page}.md`).blocks.filter(({ code }) => code.includes(text));
  if (found.length !== 1) throw new Error(`${found.length} blocks of docs/${page}.md have "${text}".`);
  return found[0].code;
}

async function importsOf(code) {
  const values = {};
  for (const [, names, from] of code.matchAll(IMPORT)) {
    const module = await import(from.replace(/^molinillo(.*)/, '../../lib$1/index.js'));
    for (const name of names.split(', ')) {
      if (!(name in module)) throw new Error(`${from} does not export ${name}.`);
      values[name] = module[name];
    }
  }
  return values;
}

/** Runs statements, and resolves to the expression `result`. A name in `scope` replaces an import of that name. */
export async function run(code, scope = {}, result = '') {
  const values = { ...(await importsOf(code)), ...scope };
  const body = `${code.replace(IMPORT, '').replace(/^export /gm, '')}\nreturn ${result};`;
  const stripped = transformSync(`async function main() {\n${body}\n}`, { loader: 'ts' }).code;
  return AsyncFunction(...Object.keys(values), `${stripped}\nreturn main();`)(...Object.values(values));
}

/** Makes an object of a block that shows some of its members. */
export function members(code, scope = {}) {
  return run(`const shown = {\n${code}};`, scope, 'shown');
}

/** A server without a port, which is closed after the test. */
export function makeServer(t, options) {
  const server = createServer({ engine, logger: { warn() {}, error() {} }, ...options });
  t.teardown(() => server.close({ timeout: 200 }));
  return server;
}

/** Runs a block that calls `createServer`, and gives that server. `defaults` are the options that the block leaves out. */
export async function serverOf(t, code, scope = {}, defaults = {}) {
  let server;
  await run(code, {
    ...scope,
    createServer: (options) => (server = makeServer(t, { ...defaults, ...options })),
  });
  return server;
}

export async function listen(server) {
  const { url } = await server.listen({ port: 0 });
  return { url, wsUrl: url.replace(/^http/, 'ws') };
}

export const codeOf = (result) => result.errors?.[0].extensions.code;
export const nextData = async (results) => (await results.next()).value.data;
