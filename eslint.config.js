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
  'realtime',
  'document',
  'pipeline',
  'subscription',
  'engine',
  'transport',
];
/** These take from the layers, and never from each other. */
const ENDS = ['socket', 'http', 'redis'];

function forbid(files, ...patterns) {
  return { files: [files], rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] } };
}

function above(folder) {
  const later = LAYERS.includes(folder) ? LAYERS.slice(LAYERS.indexOf(folder) + 1) : [];
  const names = [...later, ...ENDS, 'client'].filter((name) => name !== folder);
  return {
    regex: `^(\\.\\./)+((${names.join('|')})/|(index|server|settings|drain)\\.js$)`,
    allowTypeImports: true,
    message: 'Imports run one way; see LAYERS in eslint.config.js.',
  };
}

export default defineConfig(
  { ignores: ['**/dist', '**/node_modules', 'coverage'] },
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
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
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
  [...LAYERS, ...ENDS].map((folder) => forbid(`lib/${folder}/**`, above(folder))),
  forbid('lib/client/**', {
    regex: '^(node:|\\.\\./)',
    message: 'The client runs in browsers, apart from the server.',
  }),
  { files: ['examples/**/page.js', 'test/browser/**'], languageOptions: { globals: globals.browser } },
);
