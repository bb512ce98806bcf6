// Random schemas and documents with @perViewer. Each member must get what graphql-js gives with that member's context.
import { isDeepStrictEqual } from 'node:util';
import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import DataLoader from 'dataloader';
import { execute, GraphQLError, parse } from 'graphql';
import { createPubSub, directiveTypeDefs } from '../../lib/index.js';
import { range } from '../support/broker.js';
import { fuzz } from '../support/fuzz.js';
import { serve, until } from '../support/server.js';
import { authenticate } from './fixture.js';
import { openViewer, randomFrom } from './viewers.js';

const FIELD_TYPES = ['String', 'String', 'Int', 'A', 'B', 'Node', '[A]', '[Node!]', '[[B]]', '[String]'];
const DENIED = 'The current user is not authorized to access this resource.';

/** `sync` and `calm` results have their errors compared too. In `racing`, failures race, and either may be reported. */
const MODES = {
  sync: { isAsync: false, hasNonNull: true },
  calm: { isAsync: true, hasNonNull: false },
  racing: { isAsync: true, hasNonNull: true },
};

function hash(...parts) {
  let value = 7;
  for (const character of parts.join('|')) value = Math.imul(value ^ character.charCodeAt(0), 0x01000193);
  return (value ^ (value >>> 15)) >>> 0;
}

function makeFields(random, { hasNonNull }) {
  const fieldsOf = () =>
    range(0, 4).map((n) => {
      const type = n === 0 ? 'String' : random.pick(FIELD_TYPES);
      const isPerViewer = n === 0 || random.chance(0.3);
      return {
        name: `f${n}`,
        type: hasNonNull ? type + (random.chance(0.3) ? '!' : '') : type.replace('!', ''),
        isPerViewer,
        isGuarded: isPerViewer && random.chance(0.25),
      };
    });
  return { A: fieldsOf(), B: fieldsOf() };
}

function typeDefsOf(fields) {
  const declare = ({ name, type, isPerViewer, isGuarded }) =>
    `${name}(n: Int = 0): ${type} ${isPerViewer ? '@perViewer' : ''} ${isGuarded ? '@authorize(policy: "P")' : ''}`;
  return `
    interface Node { id: ID }
    ${Object.entries(fields)
      .map(([type, own]) => `type ${type} implements Node { id: ID ${own.map(declare).join(' ')} }`)
      .join('\n')}
    type Query { root: [Node] @shared }
    type Subscription { root: [Node] @shared }`;
}

function selectionOn(random, fields, type, depth) {
  if (type === 'Node')
    return `{ id ${['A', 'B'].map((one) => `... on ${one} ${selectionOn(random, fields, one, depth)}`).join(' ')} }`;
  const chosen = fields[type].filter(
    (field, n) => n === 0 || (random.chance(0.6) && (depth > 0 || /String|Int/.test(field.type))),
  );
  const select = ({ name, type: inner }) => {
    const named = inner.replace(/\W/g, '');
    const below = named in fields || named === 'Node' ? selectionOn(random, fields, named, depth - 1) : '';
    return `${type}${name}: ${name}(n: ${depth}) ${below}`;
  };
  return `{ ${chosen.map(select).join(' ')} }`;
}

/** Every value follows from its parent's properties and hidden state and, for a @perViewer field, from the viewer. */
function makeResolvers(seed, fields, world, { isAsync }, guards) {
  function valueOf(type, key) {
    const luck = hash(seed, key) % 100;
    if (luck < 4) return null;
    if (luck < 8) return new GraphQLError(`Failed: ${key}`);
    if (type.startsWith('['))
      return range(1, luck % 4).map((index) =>
        valueOf(type.replace(/!$/, '').slice(1, -1), `${key}[${index}`),
      );
    if (type.startsWith('String')) return `é "${hash(key)}"`.padEnd(luck, '.');
    if (type.startsWith('Int')) return luck;
    return objectOf(type.startsWith('Node') ? ['A', 'B'][luck % 2] : type[0], hash(key) % 9);
  }
  const objectOf = (__typename, id) => ({
    __typename,
    id: id === 0 ? undefined : id,
    edits: world.edits[id],
  });
  const resolverOf =
    ({ name, type, isPerViewer, isGuarded }) =>
    (parent, { n }, context) => {
      if (isGuarded && guards && !isAllowed({ user: context.user, parent }))
        throw new GraphQLError(DENIED, { extensions: { code: 'AUTH_NOT_AUTHORIZED' } });
      if (isPerViewer) context.dependsOn?.(`Viewer:${context.user.id}`);
      const viewer = isPerViewer
        ? [context.user.id, context.user.roles, world.viewerEdits[context.user.id]]
        : [];
      const state = [parent.edits, parent.rootEdits, world.hiddenEdits[parent.id]];
      const key = [parent.__typename, parent.id, ...state, name, n, ...viewer].join();
      if (!isAsync || hash(key) % 3 === 0) return valueOf(type, key);
      return hash(key) % 3 === 1
        ? Promise.resolve(valueOf(type, key))
        : context.loader.load([type, key]).then(([value]) => value);
    };
  const root = () =>
    world.roots.map((id) => ({ ...objectOf(id % 2 ? 'A' : 'B', id), rootEdits: world.rootEdits }));
  return {
    newLoader: () => new DataLoader(async (keys) => keys.map(([type, key]) => [valueOf(type, key)])),
    root,
    types: Object.fromEntries(
      Object.entries(fields).map(([type, own]) => [
        type,
        Object.fromEntries(own.map((field) => [field.name, resolverOf(field)])),
      ]),
    ),
  };
}

const isAllowed = ({ user, parent }) => hash(user.id, user.roles, parent.id) % 4 > 0;

function comparable({ data, errors }, mode) {
  const described = errors?.map(
    ({ path, message }) => `${path} ${/^Failed|authorized/.test(message) ? message : 'null'}`,
  );
  if (mode === 'racing') return { data, hasErrors: errors !== undefined };
  return { data, errors: mode === 'sync' ? described : described?.sort() };
}

async function run(t, seed, mode, kind) {
  const random = randomFrom(seed);
  const fields = makeFields(random, MODES[mode]);
  const typeDefs = typeDefsOf(fields);
  const selection = `{ root ${selectionOn(random, fields, 'Node', 2)} }`;
  const world = {
    roots: [1, 2, 3, 0],
    edits: Array(9).fill(0),
    hiddenEdits: Array(9).fill(0),
    rootEdits: 0,
    viewerEdits: { ann: 0, bob: 0, cy: 0 },
  };

  const ours = makeResolvers(seed, fields, world, MODES[mode], false);
  const pubsub = createPubSub();
  const { wsUrl, server, logs } = await serve(t, {
    typeDefs,
    resolvers: {
      ...ours.types,
      Query: { root: ours.root },
      Subscription: { root: { subscribe: () => pubsub.subscribe('t'), resolve: ours.root } },
    },
    context: () => ({ loader: ours.newLoader() }),
    policies: { P: isAllowed },
    authenticate,
    pubsub,
    live: { throttle: 0 },
  });
  // graphql-js leaves the loser of a race unhandled. Its data is the same without promises.
  const theirs = makeResolvers(seed, fields, world, MODES[mode === 'racing' ? 'sync' : mode], true);
  const schema = makeExecutableSchema({
    typeDefs: [directiveTypeDefs, typeDefs],
    resolvers: { ...theirs.types, Query: { root: theirs.root } },
  });

  const viewers = [];
  async function join(token) {
    const options = { patches: viewers.length !== 1, msgpack: viewers.length === 2 };
    viewers.push(
      await openViewer(
        t,
        wsUrl,
        token,
        `${kind === 'event' ? 'subscription' : 'query @live'} ${selection}`,
        options,
      ),
    );
    await until(() => server.stats().subscriptions === viewers.length);
  }
  const STEPS = [
    () => {
      const id = 1 + random.below(8);
      world.edits[id]++;
      return pubsub.invalidate([`A:${id}`, `B:${id}`]);
    },
    () => {
      // The parents' properties change, and none of their keys is invalidated.
      world.rootEdits++;
      return pubsub.invalidate('Query.root');
    },
    () => {
      // A parent's key is invalidated, and none of its properties changes.
      const id = random.pick(world.roots) || 1;
      world.hiddenEdits[id]++;
      return pubsub.invalidate([`A:${id}`, `B:${id}`]);
    },
    () => {
      world.roots = [random.below(9), ...world.roots.filter(() => random.chance(0.8))];
      return pubsub.invalidate('Query.root');
    },
    () => {
      const user = random.pick(['ann', 'bob', 'cy']);
      world.viewerEdits[user]++;
      return pubsub.invalidate(`Viewer:${user}`);
    },
    async () => {
      const viewer = random.pick(viewers);
      viewer.token += `:role${viewer.token.length}`;
      viewer.socket.send({ type: 'ping', payload: { token: viewer.token } });
      while ((await viewer.socket.next()).type !== 'pong');
    },
  ];

  for (const token of ['ann', 'bob']) await join(token);
  for (const step of range(1, 12)) {
    await (step === 4 ? join('cy') : random.pick(STEPS)());
    if (kind === 'event') {
      for (const viewer of viewers) viewer.result = undefined;
      await pubsub.publish('t', null);
    }
    for (const viewer of viewers) {
      const contextValue = { user: authenticate(viewer.token), loader: theirs.newLoader() };
      const expected = comparable(
        JSON.parse(JSON.stringify(await execute({ schema, document: parse(selection), contextValue }))),
        mode,
      );
      const actual = () => viewer.result && comparable(viewer.result, mode);
      await until(() => isDeepStrictEqual(actual(), expected), 10_000).catch(() => {});
      if (!isDeepStrictEqual(actual(), expected))
        t.deepEqual(
          viewer.error ?? actual(),
          expected,
          `${viewer.token}, step ${step}\n${typeDefs}\n${selection}`,
        );
    }
  }
  t.deepEqual(
    logs.filter(({ level }) => level === 'warn'),
    [],
  );
}

for (const kind of ['event', 'live query']) {
  for (const mode of Object.keys(MODES)) {
    test(`each member of a group gets what graphql-js gives (${kind}, ${mode})`, async (t) => {
      for (const seed of range(fuzz.seed, fuzz.seed + fuzz.numRuns / 60)) await run(t, seed, mode, kind);
    });
  }
}
