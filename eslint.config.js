import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Each folder of lib/ takes values only from those before it. */
const LAYERS = [
  'support',
  'api',
  'schema',
  'auth',
  'execution',
  'broker',
  'pubsub',
  'document',
  'pipeline',
  'subscription',
  'engine',
  'transport',
  'upload',
];
/** These take from the layers, and never from each other. */
const ENDS = ['socket', 'http', 'redis', 'postgres', 'cluster', 'otel', 'envelop', 'apollo'];

/** Each engine's library, which only its own folder may name. */
const LIBRARIES = {
  uws: [{ regex: '^uWebSockets\\.js' }],
  node: [
    { regex: '^(ws|(node:)?(https|http2))$' },
    {
      regex: '^(node:)?http$',
      allowImportNames: ['STATUS_CODES', 'validateHeaderName', 'validateHeaderValue'],
    },
  ],
};
const ENGINE_FOLDERS = {
  regex: '/engine/(uws|node|fetch|local)/',
  message: 'The protocols know only engine/port.ts.',
};

const RESTRICTED_SYNTAX = [
  { selector: 'Literal[value="uWebSockets.js"]', message: 'Only lib/engine/uws uses this.' },
  {
    selector: 'MetaProperty[meta.name="import"]',
    message: 'A bundle has none; see lib/support/installation.ts.',
  },
];
/** The folders whose code runs for each socket, operation or event. */
const HOT_FOLDERS = 'lib/{execution,pipeline,subscription,transport,socket,http,envelop,apollo}/**';
const TENURED_FUNCTION = {
  selector: 'AssignmentExpression[left.type="MemberExpression"] > :function.right',
  message:
    "V8 makes a function that is assigned to a property in its old generation, where it keeps the request's " +
    'objects alive until a full garbage collection. Use `bind`, or name the function first.',
};

function librariesOfOthers(engine) {
  return Object.entries(LIBRARIES).flatMap(([name, patterns]) =>
    name === engine
      ? []
      : patterns.map((pattern) => ({ ...pattern, message: `Only lib/engine/${name} uses this.` })),
  );
}

function forbid(files, ...patterns) {
  return { files: [files], rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] } };
}

function above(folder) {
  const later = LAYERS.includes(folder) ? LAYERS.slice(LAYERS.indexOf(folder) + 1) : [];
  const names = [...later, ...ENDS, 'client', 'nestjs'].filter((name) => name !== folder);
  return {
    regex: `^(\\.\\./)+((${names.join('|')})/|(index|server|settings|drain)\\.js$)`,
    allowTypeImports: true,
    message: 'Imports run one way; see LAYERS in eslint.config.js.',
  };
}

export default defineConfig(
  { ignores: ['**/dist', '**/node_modules', 'coverage', '.build'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts', 'protocol/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      'import-x/no-cycle': ['error', { ignoreExternal: true, includeTypes: true }],
    },
  },
  forbid(
    'protocol/**',
    { regex: '^\\.\\./', message: 'protocol/ imports nothing from lib/.' },
    {
      regex: '^(?!\\./|\\.\\./|(node:buffer|node:util/types|graphql-ws|lru-cache|msgpackr|negotiator)$)',
      message: 'protocol/ does no I/O, so it imports only modules that do none.',
    },
  ),
  {
    files: ['protocol/**'],
    rules: { 'no-restricted-globals': ['error', 'console', 'fetch', 'process', 'WebSocket'] },
  },
  forbid('lib/**', ...librariesOfOthers()),
  [...LAYERS, ...ENDS].map((folder) =>
    forbid(
      `lib/${folder}/**`,
      above(folder),
      ...librariesOfOthers(),
      ...(folder === 'api' ? [] : [ENGINE_FOLDERS]),
    ),
  ),
  Object.keys(LIBRARIES).map((engine) =>
    forbid(`lib/engine/${engine}/**`, above('engine'), ...librariesOfOthers(engine)),
  ),
  {
    files: ['lib/**'],
    ignores: ['lib/engine/uws/**', 'lib/support/installation.ts'],
    rules: { 'no-restricted-syntax': ['error', ...RESTRICTED_SYNTAX] },
  },
  {
    files: [HOT_FOLDERS],
    rules: { 'no-restricted-syntax': ['error', ...RESTRICTED_SYNTAX, TENURED_FUNCTION] },
  },
  {
    files: ['lib/**'],
    ignores: ['lib/engine/fetch/**', 'lib/client/**'],
    rules: { 'no-restricted-globals': ['error', 'Request', 'ReadableStream'] },
  },
  forbid('lib/client/**', {
    regex: '^(node:|\\.\\./)',
    message: 'The client runs in browsers, apart from the server.',
  }),
  {
    files: ['examples/**/page.js', 'examples/*/page/*.{js,jsx}', 'test/browser/**'],
    languageOptions: { globals: globals.browser },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['integration/tools/runners/**'], languageOptions: { globals: globals.jest } },
);
