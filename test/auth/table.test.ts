import test from 'ava';
import { overLegacySocket } from '../legacy/fixture.js';
import { post, serve } from '../support/server.js';
import { connect } from '../support/socket.js';
import { library, tokens } from './library.js';
import { brief, run, transports } from './transports.js';

const signIn = (data, ...paths) => ({ data, errors: paths.map((path) => `AUTH_NOT_AUTHENTICATED ${path}`) });
const denied = (data, ...paths) => ({ data, errors: paths.map((path) => `AUTH_NOT_AUTHORIZED ${path}`) });
const ok = (data) => ({ data });
const SIGN_IN_FIRST = { errors: ['AUTH_NOT_AUTHENTICATED'] };
const NOTHING_RUNS = { errors: ['AUTH_NOT_AUTHORIZED'] };

/** By document, what each user gets. Those who are allowed come first, so that a cached permission would show. */
const CASES = {
  '{ secret json }': {
    guest: ok({ secret: 'ok', json: 'ok' }),
    anonymous: signIn({ secret: null, json: null }, 'json', 'secret'),
  },
  '{ required }': { anonymous: signIn(null, 'required') },
  '{ secret __schema { queryType { name } } }': {
    anonymous: signIn({ secret: null, __schema: { queryType: { name: 'Query' } } }, 'secret'),
  },
  '{ either both nobody }': {
    owner: denied({ either: 'ok', both: 'ok', nobody: null }, 'nobody'),
    admin: denied({ either: 'ok', both: null, nobody: null }, 'both', 'nobody'),
    member: denied({ either: 'ok', both: null, nobody: null }, 'both', 'nobody'),
    guest: denied({ either: null, both: null, nobody: null }, 'both', 'either', 'nobody'),
  },
  '{ book { title authors { name } } }': {
    admin: ok({ book: { title: 'T', authors: [{ name: 'A' }] } }),
    member: denied({ book: null }, 'book.authors'),
  },
  '{ book { title publisher } }': {
    member: ok({ book: { title: 'T', publisher: 'P' } }),
    admin: denied({ book: { title: 'T', publisher: null } }, 'book.publisher'),
    anonymous: signIn({ book: { title: 'T', publisher: null } }, 'book.publisher'),
  },
  '{ vault { id code note label } }': {
    admin: denied({ vault: { id: 'v', code: 'c', note: null, label: 'l' } }, 'vault.note'),
    member: denied({ vault: { id: null, code: null, note: 'n', label: 'l' } }, 'vault.code', 'vault.id'),
  },
  '{ vault { label } }': { anonymous: ok({ vault: { label: 'l' } }) },
  '{ items { id } }': { member: denied({ items: [{ id: 'b' }, { id: null }] }, 'items.1.id') },
  '{ items { price } }': {
    owner: ok({ items: [{ price: 5 }, { price: 9 }] }),
    member: denied({ items: [{ price: 5 }, { price: null }] }, 'items.1.price'),
    admin: denied({ items: [{ price: null }, { price: null }] }, 'items.0.price', 'items.1.price'),
  },
  '{ found { ... on Vault { code } } }': { guest: denied({ found: [{}, { code: null }] }, 'found.1.code') },
  '{ book: vault { label: code ...F } } fragment F on Item { __proto: id }': {
    guest: denied({ book: { label: null, __proto: null } }, 'book.__proto', 'book.label'),
  },
  '{ a: roleAndPolicy(id: "ann") b: roleAndPolicy(id: "gus") }': {
    member: denied({ a: 'ok', b: null }, 'b'),
    guest: denied({ a: null, b: null }, 'a', 'b'),
  },
  'query ($id: ID = "ann") { later(id: $id) }': {
    member: ok({ later: 'ok' }),
    admin: denied({ later: null }, 'later'),
  },
  '{ throws truthy }': {
    owner: {
      data: { throws: null, truthy: null },
      errors: ['AUTH_NOT_AUTHORIZED truthy', 'INTERNAL_SERVER_ERROR throws'],
    },
  },
  '{ draft { title } }': { member: ok({ draft: { title: 'T' } }), admin: denied({ draft: null }, 'draft') },
  '{ draft(missing: true) { title } }': {
    member: { data: { draft: null }, errors: ['NOT_FOUND draft'] },
    anonymous: signIn({ draft: null }, 'draft'),
  },
  '{ early book { id } }': {
    member: ok({ early: 'ok', book: { id: 'b' } }),
    admin: NOTHING_RUNS,
    anonymous: SIGN_IN_FIRST,
  },
  '{ items { ...F } } fragment F on Vault { audit }': {
    owner: ok({ items: [{}, { audit: 'a' }] }),
    admin: NOTHING_RUNS,
  },
  'mutation { wipe open }': {
    admin: ok({ wipe: 'ok', open: 'ok' }),
    member: denied({ wipe: null, open: 'ok' }, 'wipe'),
  },
  'mutation { open purge }': { admin: ok({ open: 'ok', purge: 'ok' }), member: NOTHING_RUNS },
};

/** More than it takes for a plan to be compiled. */
const WARM_RUNS = 10;

const askLegacy = async (...args) => (await overLegacySocket(...args).next()).value;

for (const [name, ask] of Object.entries({ ...transports, 'legacy socket': askLegacy })) {
  test(`the table holds over ${name}, cold and compiled`, async (t) => {
    const served = await serve(t, { ...library, legacyProtocol: true });
    for (const [query, outcomes] of Object.entries(CASES)) {
      if (name === 'GET' && query.startsWith('mutation')) continue;
      const users = Object.keys(outcomes);
      const first = () => ask(t, served, tokens[users[0]], { query });
      for (const stage of ['cold', 'compiled']) {
        if (stage === 'compiled') for (let i = 0; i < WARM_RUNS; i++) await first();
        for (const user of users) {
          const result = await ask(t, served, tokens[user], { query });
          t.deepEqual(brief(result), outcomes[user], `${user}, ${stage}: ${query}`);
        }
      }
    }
  });
}

test('a denial has the message, the locations, the path and the code, and nothing else', async (t) => {
  const { url } = await serve(t, library);
  const { status, body } = await post(url, '{ book {\n  authors { name } } }');
  t.is(status, 200);
  t.deepEqual(body.errors, [
    {
      message: 'The current user is not authorized to access this resource.',
      locations: [{ line: 2, column: 3 }],
      path: ['book', 'authors'],
      extensions: { code: 'AUTH_NOT_AUTHENTICATED' },
    },
  ]);
});

test('a denial under VALIDATION is 401 or 403, but 200 as application/json', async (t) => {
  const { url } = await serve(t, library);
  t.is((await post(url, '{ early }')).status, 401);
  t.is((await post(url, '{ early }', { authorization: tokens.admin })).status, 403);
  t.is((await post(url, '{ early }', { accept: 'application/json' })).status, 200);
});

test('a role check stays on the compiled path, and a field with no guard has nothing around it', async (t) => {
  const stacks = {};
  const record = (parent, args, context, { fieldName }) => {
    stacks[fieldName] = new Error().stack;
    return 1;
  };
  const { wsUrl } = await serve(t, {
    typeDefs: 'type Query { open: Int, guarded: Int @authorize(roles: ["admin"]) }',
    resolvers: { Query: { open: record, guarded: record } },
    authenticate: library.authenticate,
  });
  const socket = await connect(t, wsUrl, { token: tokens.admin });
  const GENERATED = /eval at/;
  await run(socket, '{ open guarded }');
  t.notRegex(stacks.guarded, GENERATED);
  for (let i = 0; i < WARM_RUNS; i++) await run(socket, '{ open guarded }');
  t.regex(stacks.guarded, GENERATED);
  t.regex(stacks.guarded, /authorizer/);
  t.notRegex(stacks.open, /authorizer/);
});
