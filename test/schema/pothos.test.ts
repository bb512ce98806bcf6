import SchemaBuilder from '@pothos/core';
import DirectivesPlugin from '@pothos/plugin-directives';
import test from 'ava';
import { buildSchema } from 'graphql';
import { post } from '../support/server.js';
import { serveGuarded } from './access.js';

const asRecord = (list) =>
  Object.fromEntries(
    list.map(({ name }) => [name, list.filter((use) => use.name === name).map((use) => use.args)]),
  );

/** Each gives a builder's options, and the options that put a list of directives on a type or a field. */
const FORMS = {
  'the plugin, as a list': [{ plugins: [DirectivesPlugin] }, (directives) => ({ directives })],
  'the plugin, as a record': [
    { plugins: [DirectivesPlugin], directives: { useGraphQLToolsUnorderedDirectives: true } },
    (list) => ({ directives: asRecord(list) }),
  ],
  'extensions, as a list': [{}, (directives) => ({ extensions: { directives } })],
  'extensions, as a record': [{}, (list) => ({ extensions: { directives: asRecord(list) } })],
};

function build([options, applied]) {
  const guard = (...uses) => applied(uses.map((args) => ({ name: 'authorize', args })));
  const builder = new SchemaBuilder(options);
  const int = (t, more = {}) => t.int({ resolve: () => 1, ...more });
  const Priced = builder.interfaceRef('Priced').implement({
    fields: (t) => ({ price: int(t, guard({ roles: ['b'] })) }),
  });
  const Vault = builder.objectRef('Vault').implement({
    ...guard({ roles: ['a'] }),
    interfaces: [Priced],
    fields: (t) => ({
      code: int(t),
      note: int(t, guard({ roles: ['b'] })),
      label: int(t, applied([{ name: 'allowAnonymous', args: {} }])),
    }),
  });
  builder.queryType({
    fields: (t) => ({
      vault: t.field({ type: Vault, resolve: () => ({}) }),
      both: int(t, guard({ roles: ['a'] }, { roles: ['b'] })),
      early: int(t, guard({ policy: 'A', apply: 'VALIDATION' })),
    }),
  });
  return builder.toSchema();
}

const policies = { A: ({ user }) => user.roles.includes('a') };

async function checkGuards(t, { allowed }) {
  t.deepEqual(await allowed('{ both }'), ['a,b']);
  t.deepEqual(await allowed('{ early }'), ['a', 'a,b']);
  t.deepEqual(await allowed('{ vault { code } }'), ['a', 'a,b']);
  t.deepEqual(await allowed('{ vault { note } }'), ['b', 'a,b']);
  t.deepEqual(await allowed('{ vault { label } }'), ['anonymous', 'none', 'a', 'b', 'a,b']);
}

for (const [name, form] of Object.entries(FORMS)) {
  test(`${name}: a Pothos schema is guarded`, async (t) => {
    await checkGuards(t, await serveGuarded(t, { schema: build(form), policies }));
  });

  test(`${name}: a field that Pothos copies from an interface keeps its type's guard`, async (t) => {
    const { allowed } = await serveGuarded(t, { schema: build(form), policies });
    t.deepEqual(await allowed('{ vault { price } }'), ['a,b']);
  });

  test(`${name}: a policy is asked once`, async (t) => {
    let asked = 0;
    const { url } = await serveGuarded(t, { schema: build(form), policies: { A: () => ++asked > 0 } });
    await post(url, '{ early }', { authorization: 'a' });
    t.is(asked, 1);
  });

  test(`${name}: ?sdl shows each directive once, as SDL that builds and guards`, async (t) => {
    const sdl = await (await serveGuarded(t, { schema: build(form), policies })).sdl();
    t.regex(sdl, /both: Int @authorize\(roles: \["a"\]\) @authorize\(roles: \["b"\]\)\n/);
    t.regex(sdl, /early: Int @authorize\(policy: "A", apply: VALIDATION\)\n/);
    await checkGuards(
      t,
      await serveGuarded(t, { schema: buildSchema(sdl), rootValue: { vault: {} }, policies }),
    );
  });
}
