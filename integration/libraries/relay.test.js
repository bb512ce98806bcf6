import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import compiler from 'relay-compiler';
import relay from 'relay-runtime';
import { serve } from './serve.js';

const require = createRequire(import.meta.url);
const typeDefs = 'type Query { shelf: Shelf } type Shelf { books: [Book] } type Book { title: String }';
const STREAM = 'directive @stream(if: Boolean! = true, label: String, initialCount: Int! = 0) on FIELD';

/** The settings that the manual gives for Relay's compiler. */
function documentedConfig() {
  const manual = join(require.resolve('molinillo/package.json'), '../docs/incremental.md');
  return JSON.parse(/## Relay.*?```json\n(.*?)```/s.exec(readFileSync(manual, 'utf8'))[1]);
}

function compile(t, query) {
  const app = mkdtempSync(join(tmpdir(), 'relay-'));
  t.after(() => rmSync(app, { recursive: true }));
  const config = {
    src: 'src',
    schema: 'schema.graphql',
    language: 'javascript',
    eagerEsModules: false,
    persistConfig: { file: 'documents.json' },
    ...documentedConfig(),
  };
  mkdirSync(join(app, 'src'));
  writeFileSync(join(app, 'src/shelf.js'), `graphql\`${query}\``);
  writeFileSync(join(app, 'schema.graphql'), `${typeDefs} ${STREAM}`);
  writeFileSync(join(app, 'documents.json'), '{}');
  writeFileSync(join(app, 'relay.config.json'), JSON.stringify(config));
  execFileSync(compiler, { cwd: app, encoding: 'utf8', env: { ...process.env, FORCE_NO_WATCHMAN: '1' } });
  return {
    artifact: require(join(app, 'src/__generated__/shelfQuery.graphql.js')),
    documents: require(join(app, 'documents.json')),
  };
}

test('Relay, set up as the manual says, sends doc_id for a document with @stream', async (t) => {
  const { artifact, documents } = compile(
    t,
    'query shelfQuery { shelf { books @stream(initialCount: 1) { title } } }',
  );
  const shelf = { books: [{ title: 'Dune' }, { title: 'Emma' }] };
  const { post } = await serve(t, {
    typeDefs,
    rootValue: { shelf },
    documents,
    onlyPersisted: true,
    incremental: true,
  });
  const network = relay.Network.create(({ id }, variables) => post({ doc_id: id, variables }));
  const environment = new relay.Environment({ network, store: new relay.Store(new relay.RecordSource()) });
  assert.deepEqual(await relay.fetchQuery(environment, artifact, {}).toPromise(), { shelf });
});
