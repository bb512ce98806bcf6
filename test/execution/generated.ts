import { makeExecutableSchema } from '@graphql-tools/schema';
import {
  getNamedType,
  getNullableType,
  GraphQLError,
  GraphQLScalarType,
  isAbstractType,
  isLeafType,
  isListType,
  isUnionType,
  responsePathAsArray,
} from 'graphql';

// A schema with every kind of position, random operations on it, and data that behaves at random. What a
// position does follows from the seed and its path alone, so every executor meets the same world.

const FIELDS = `
  id: ID!  text: String  count: Int!  ratio: Float  flag: Boolean  color: Color  when: Stamp
  echo(n: Int = 7, s: String, c: Color = RED, list: [Int!], box: Box, at: Stamp): String
  words: [String]  grid: [[Int!]]  dog: Dog  owner: Dog!  pets: [Pet]  pack: [Dog!]!  litter: [Dog!]  any: Any  best: Pet!`;

const Stamp = new GraphQLScalarType({
  name: 'Stamp',
  serialize: (ms) => new Date(ms),
  parseValue: (ms) => `at ${ms}`,
});

export const schema = makeExecutableSchema({
  typeDefs: `
    scalar Stamp  enum Color { RED GREEN }  input Box { w: Int! = 1, inner: Box }
    interface Pet { ${FIELDS} }  union Any = Dog | Cat
    type Dog implements Pet { ${FIELDS} }  type Cat implements Pet { ${FIELDS} }
    type Query { ${FIELDS} }  type Mutation { ${FIELDS} }`,
  resolvers: {
    Stamp,
    Color: { RED: 1, GREEN: 2 },
    Any: { __resolveType: (value, world) => world.maybeLate(`${value.place} type`, value.__typename) },
    Cat: { __isTypeOf: (value, world) => world.maybeLate(`${value.place} is`, value.__typename === 'Cat') },
  },
});

// Half of the fields have resolvers; the others are read from their parents.
for (const type of ['Query', 'Mutation', 'Dog', 'Cat']) {
  Object.values(schema.getType(type).getFields()).forEach((field, index) => {
    if ((index + type.length + Number(type === 'Cat')) % 2 === 0)
      field.resolve = (_, args, world, info) => world.resolve(args, info);
  });
}

function random(seed) {
  let state = 0x811c9dc5;
  for (const character of String(seed)) state = Math.imul(state ^ character.charCodeAt(0), 0x01000193);
  const next = () => {
    state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 0x9e3779b9;
    return (Math.imul(state ^ (state >>> 13), 0x297a2d39) >>> 0) / 2 ** 32;
  };
  return {
    chance: (p) => next() < p,
    below: (n) => Math.floor(next() * n),
    pick: (items) => items[Math.floor(next() * items.length)],
  };
}

const ARGUMENTS = [
  '',
  '(n: 3, s: "é\\n")',
  '(n: $n)',
  '(s: $s, c: GREEN)',
  '(list: [1, 2], box: {inner: {w: $w}})',
  '(at: 5, n: null)',
  '(box: $box)',
];
const VARIABLES = {
  n: 'Int',
  s: 'String = "x"',
  w: 'Int = 2',
  box: 'Box',
  yes: 'Boolean!',
  no: 'Boolean = false',
};

export function generateOperation(seed, { incremental = false } = {}) {
  const { chance, below, pick } = random(seed);
  const fragments = [];
  const condition = () =>
    chance(0.15) ? ` @${pick(['skip', 'include'])}(if: ${pick(['$yes', '$no', 'true', 'false'])})` : '';

  let uses = 0;
  const directive = (name, ...more) =>
    ` @${name}(${[pick(['if: true', 'if: true', 'if: $yes', `label: "L${uses++}"`, `label: "L${uses++}"`]), ...more]})`;
  const defer = (type) => (incremental && type.name !== 'Mutation' && chance(0.6) ? directive('defer') : '');

  function selection(type, depth) {
    if (chance(incremental && depth > -1 ? 0.4 : 0.2) || (isUnionType(type) && chance(0.9))) {
      const on = isAbstractType(type)
        ? pick([...schema.getPossibleTypes(type), schema.getType('Pet')])
        : type;
      const body = `on ${on.name}`;
      const inner = selectionSet(on, depth - 0.5);
      if (chance(0.5)) return `... ${body}${condition()}${defer(type)} ${inner}`;
      const name = `F${fragments.length}`;
      fragments.push(`fragment ${name} ${body} ${inner}`);
      return `...${name}${condition()}${defer(type)}${chance(0.3) ? ` ...${name}${condition()}${defer(type)}` : ''}`;
    }
    if (isUnionType(type) || chance(0.05)) return '__typename';
    const candidates = Object.values(type.getFields()).filter(
      (candidate) => depth > 0 || isLeafType(getNamedType(candidate.type)),
    );
    // Fragments overlap more often if they keep to a few fields.
    const usual = candidates.filter(({ name }) => ['count', 'text', 'dog', 'pack'].includes(name));
    const field = pick(incremental && chance(0.6) ? usual : candidates);
    const variant =
      incremental && field.args.length === 0 ? 0 : below(field.args.length > 0 ? ARGUMENTS.length : 2);
    const named = getNamedType(field.type);
    const streams =
      incremental && type.name !== 'Mutation' && isListType(getNullableType(field.type)) && chance(0.5);
    const head = streams
      ? `s${uses++}: ${field.name}${directive('stream', `initialCount: ${below(3)}`)}`
      : `${variant > 0 ? `${field.name}_${variant}: ` : ''}${field.name}${field.args.length > 0 ? ARGUMENTS[variant] : ''}`;
    return `${head}${condition()} ${isLeafType(named) ? '' : selectionSet(named, depth - 1)}`;
  }
  const selectionSet = (type, depth) =>
    `{ ${Array.from({ length: 1 + below(depth > 0 ? 4 : 2) }, () => selection(type, depth)).join(' ')} }`;

  const kind = chance(0.25) ? 'mutation' : 'query';
  const body = `${selectionSet(schema.getRootType(kind), 3)} ${fragments.join(' ')}`;
  const used = Object.entries(VARIABLES).filter(([name]) => new RegExp(`\\$${name}\\b`).test(body));
  const variables = {
    yes: chance(0.7),
    ...pick([{}, { n: null, s: null }, { n: 4, no: true, box: { inner: {} } }, { w: null }]),
  };
  return {
    query: `${kind}${used.length > 0 ? `(${used.map(([name, type]) => `$${name}: ${type}`)})` : ''} ${body}`,
    variables,
  };
}

const LEAVES = {
  ID: [1, 'a', -7, 2 ** 40],
  String: ['', 'plain', 'q"\\\n\u0001é€😀\ud800', 12, true],
  Int: [0, -5, 2147483647, '12', true],
  Float: [1.5, -0, 1e21, 0.1 + 0.2, '2.5'],
  Boolean: [true, false, 0],
  Color: [1, 2],
  Stamp: [0, 1e12],
};

/** `faults` and `delays` are the shares of positions that go wrong and that come late. `timing` says how late. */
export function makeWorld(seed, { faults, delays, timing, asyncLists = 0 }) {
  const waiting = [];
  const calls = [];

  function late(place, produce) {
    const opened =
      timing === 'turns' ? new Promise((open) => waiting.push({ place, open })) : Promise.resolve();
    const promise = opened.then(produce);
    promise.catch(() => {});
    return promise;
  }

  function valueOf(type, place, args?) {
    const { chance, below, pick } = random(`${seed} ${place} value`);
    const inner = getNullableType(type);
    if (chance(faults))
      return pick([null, undefined, new Error(`Returned at ${place}`), isLeafType(inner) ? NaN : null]);
    if (args && Object.keys(args).length > 0) return JSON.stringify(args);
    if (isLeafType(inner)) return pick(LEAVES[inner.name]);
    if (!isListType(inner))
      return objectOf(isAbstractType(inner) ? pick(schema.getPossibleTypes(inner)) : inner, place);
    const items = Array.from({ length: below(4) }, (_, index) =>
      outcomeOf(inner.ofType, `${place}.${index}`, undefined, false),
    );
    if (asyncLists > 0 && chance(asyncLists)) return oneByOne(items, place, chance(faults));
    return chance(0.15) ? items.values() : items;
  }

  function oneByOne(items, place, breaks) {
    let index = 0;
    const step = () => {
      if (index < items.length) return { value: items[index++] };
      if (breaks) throw new Error(`Broken after ${place}`);
      return { done: true };
    };
    return { [Symbol.asyncIterator]: () => ({ next: () => late(`${place} next ${index}`, step) }) };
  }

  function outcomeOf(type, place, args, mayThrow = true) {
    const { chance, pick } = random(`${seed} ${place} outcome`);
    const isLate = chance(delays);
    const thrown =
      (isLate || mayThrow) &&
      chance(faults) &&
      pick([new Error(place), new GraphQLError(place, { extensions: { code: 'MINE' } }), 'text']);
    const produce = () => {
      if (thrown) throw thrown;
      return valueOf(type, place, args);
    };
    return isLate ? late(place, produce) : produce();
  }

  function objectOf(type, place) {
    const object = { __typename: type.name, place };
    for (const field of Object.values(type.getFields())) {
      const isMethod = field.args.length > 0 || random(`${seed} ${place} ${field.name}`).chance(0.3);
      const get = () =>
        isMethod
          ? (args, _, info) => world.resolve(args, info)
          : outcomeOf(field.type, `${place}/${field.name}`, undefined);
      Object.defineProperty(object, field.name, { get });
    }
    return object;
  }

  const world = {
    /** The path of each resolver call, in order. */
    calls,
    root: (kind) => objectOf(schema.getRootType(kind), ''),
    resolve(args, info) {
      const place = responsePathAsArray(info.path).join('.');
      calls.push(`${place} ${info.path.typename} ${info.parentType}.${info.fieldName}: ${info.returnType}`);
      return outcomeOf(info.returnType, place, args);
    },
    maybeLate: (place, value) =>
      random(`${seed} ${place}`).chance(delays / 2) ? late(place, () => value) : value,
    /** Lets one waiting value come, in an order that the seed decides. False if none waits. */
    releaseOne() {
      const rank = ({ place }) => random(`${seed} ${place} rank`).below(1e9);
      const next = waiting.sort((a, b) => rank(a) - rank(b)).shift();
      next?.open();
      return next !== undefined;
    },
  };
  return world;
}
