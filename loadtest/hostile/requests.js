// The costliest requests that we know of. Each has at most 15,000 tokens, 100,000 values and 8 MiB.
import { getIntrospectionQuery } from 'graphql';
import { times } from './app.js';

const HUGE = 8_300_000;
const long = (length = HUGE, text = 'x') => text.repeat(length / text.length);
const aliases = (count, field) => times(count, (i) => `a${i}:${field}`);
const list = (length, make) => Array.from({ length }, (_, index) => make(index));
const keys = (count, name = (i) => `key${i}`) => Object.fromEntries(list(count, (i) => [name(i), 1]));
const nest = (depth, open, inner, close) => open.repeat(depth) + inner + close.repeat(depth);
/** Runs `field` about `count` times, with few tokens. */
const repeated = (count, field, variables = '') =>
  `query${variables}{${aliases(Math.floor(count / 51), 'self{...F}')}} fragment F on Query{${aliases(50, field)}}`;
const chain = (count, body, type = 'Query', last = 'a') =>
  `${times(count, (i) => `fragment F${i} on ${type}{${body(`...F${i + 1}`, i)}}`)} fragment F${count} on ${type}{${last}}`;
const spreads = (count, body) =>
  `{${times(count, (i) => `...F${i}`)}} ${times(count, (i) => `fragment F${i} on Query{${body(i)}}`)}`;
const passing = (argument, type, v) => ({
  query: `query($v:${type}){take(${argument}:$v)}`,
  variables: { v },
});

/** Each path of `x` and `y` merges another set of fragments: one for each `x` on the way. */
function combinations() {
  const spread = (level, i) => (level < 28 ? `...F${level}_${i}` : 'a');
  function fragment(level, i) {
    const [same, next] = [spread(level + 1, 0), spread(level + 1, i + 1)];
    const body = i === 0 ? `x:self{${same} ${next}} y:self{${same}}` : `x:self{${next}} y:self{${next}}`;
    return `fragment F${level}_${i} on Query{${body}}`;
  }
  return `{...F0_0} ${times(28, (level) => times(level + 1, (i) => fragment(level, i)))}`;
}

const text = {
  spaces: () => `{a${long(HUGE, ' ')}}`,
  comments: () => `{a${long(149_000 * 50, `#${long(48)}\n`)}}`,
  'one long string': () => `{echo(text:"${long()}")}`,
  escapes: () => `{echo(text:"${long(149_000 * 50, `${long(44)}\\u00e9`)}")}`,
  'lines of a block string': () => `{echo(text:"""${long(149_000 * 50, `${long(48, ' ')}x\n`)}""")}`,
  'syntax error after many lines': () => `{a${long(149_000 * 50, `${long(49, ' ')}\n`)}?`,
  'errors after many lines': () => `{${long(149_000, '\n')}${times(1000, (i) => `no${i}`)}}`,
};

const validation = {
  'one field, repeated': () => `{${times(9999, () => 'a')}}`,
  'one object field, repeated': () => `{${times(3700, () => 'self{a}')}}`,
  'arguments, repeated': () => `{${times(900, () => 'take(filter:{field1:1,field2:2})')}}`,
  'long arguments, repeated': () => `{${times(2000, () => `echo(text:"${long(4000)}")`)}}`,
  conflicts: () => `{${times(2400, (i) => `need(int:${i})`)}}`,
  'many fragments': () => spreads(1600, () => 'a'),
  'many fragments with objects': () => spreads(1000, (i) => `self{a${i}:a}`),
  'a chain of fragments': () => `{...F0} ${chain(1600, (next) => `a ${next}`)}`,
  'fragments that double': () => `{...F0} ${chain(25, (next) => `${next} ${next}`)}`,
  'fields that double': () => `{...F0} ${chain(30, (next) => `x:self{${next}} y:self{${next}}`)}`,
  'fragment cycles': () => `{...F0} ${chain(1200, (next) => `${next} ...F0`)}`,
  'nested inline fragments': () => `{${nest(1500, '...{a ', 'a', '}')}}`,
  'merging on many types': () =>
    `{node{${times(2000, () => 'next{id}')} ${times(100, (i) => `...on Node${i}{next{a${i}:id}}`)}}}`,
  'merging in every combination': combinations,
  'operations that share fields': () =>
    `${times(150, (i) => `query Q${i}{...F}`)} fragment F on Query{${aliases(4600, 'a')}}`,
  'operations that share variables': () =>
    `${times(20, (i) => `query Q${i}($v:Int){...F}`)} fragment F on Query{take(ints:[${times(7000, () => '$v')}])}`,
  'many variables': () =>
    `query(${times(2400, (i) => `$v${i}:Int`)}){take(ints:[${times(2400, (i) => `$v${i}`)}])}`,
  'many directives': () => `{a ${times(7000, () => '@skip')}}`,
  'misspelt types': () => `{${times(1000, (i) => `...on GeneratedEntitie${i}{a}`)}}`,
  'long names': () => `{${times(7000, (i) => long(1000) + i)}}`,
  'wide input objects': () => `{take(filter:{and:[${times(7400, () => '{}')}]})}`,
  'a long string as an enum': () => `{take(color:"${long()}")}`,
  'a long string, deep in a wrong value': () => `{need(int:${nest(100, '{a:', `"${long(250_000)}"`, '}')})}`,
  'a long string beside missing fields': () => `{take(required:{json:"${long()}"})}`,
  'many values beside missing fields': () => `{take(required:{json:[${times(14_900, () => '1')}]})}`,
};

const variables = {
  'many numbers': () =>
    passing(
      'ints',
      '[Int]',
      list(99_000, (i) => i),
    ),
  'many wrong values': () =>
    passing(
      'ints',
      '[Int]',
      list(99_000, () => 'x'),
    ),
  'many wide objects': () => passing('filter', 'Filter', { and: list(99_000, () => ({})) }),
  'as many wide objects as fit': () => passing('filter', 'Filter', { and: list(14_900, () => ({})) }),
  'many keys': () => passing('json', 'JSON', keys(99_000)),
  'many shapes': () =>
    passing(
      'json',
      'JSON',
      list(49_000, (i) => ({ [`key${i}`]: 1 })),
    ),
  'long keys that differ at the end': () =>
    passing(
      'json',
      'JSON',
      keys(490, (i) => long(16_500) + (1000 + i)),
    ),
  'many unknown keys': () => passing('filter', 'Filter', keys(99_000)),
  'a long unknown key': () => passing('filter', 'Filter', { [long()]: 1 }),
  'a long variable as an enum': () => passing('color', 'Color', long()),
  'many keys beside missing fields': () => passing('required', 'Required', { json: keys(99_000) }),
  'escaped quotes': () => passing('json', 'JSON', long(HUGE / 2, '"')),
};

const execution = {
  'many aliases': () => `{${aliases(4900, 'a')}}`,
  'many long aliases': () => repeated(10_000, 'a').replace(/ a(\d+):a/g, ` ${long(160)}$1:a`),
  'many promises': () => repeated(10_000, 'later'),
  'many selections to compile': () => `{${aliases(1600, 'self{a b later}')}}`,
  'many errors': () => repeated(10_000, 'fail'),
  'many errors with long paths': () =>
    repeated(9900, 'fail').replace(/\{(.*?\})\} /, `{${nest(29, `${long(7)}:self{`, '$1', '}')}} `),
  'many argument errors': () => ({
    query: long(45, '\n') + repeated(10_000, 'need(one:$v)', '($v:Int)'),
    variables: { v: null },
  }),
  'argument errors that print a list': () => ({
    query: repeated(10_000, 'need(ints:[$v,1,1,1])', '($v:Int=1)'),
    variables: { v: null },
  }),
  'a large literal through fragments': () =>
    `{${aliases(900, 'self{...F}')}} fragment F on Query{take(ints:[${times(7000, () => '1')}])}`,
  'as many literal objects as fit': () => repeated(10_000, 'take(filter:{})'),
  'a large literal under a list': () => `{items(first:4000){take(ints:[${times(14_000, () => '1')}])}}`,
  'a large multiplier on an interface': () => `{node{list(ids:[${times(9000, () => '1')}])}}`,
  'many multipliers on an interface': () => `{node{${aliases(2400, 'list')} ${times(7000, () => 'id')}}}`,
  'a long variable, echoed often': () => ({
    query: repeated(10_000, 'echo(text:$v)', '($v:String)'),
    variables: { v: long() },
  }),
  'a long variable, echoed twice': () => ({
    query: `query($v:String){${aliases(2, 'echo(text:$v)')}}`,
    variables: { v: long() },
  }),
  'a long variable, echoed three times': () => ({
    query: `query($v:String){${aliases(3, 'echo(text:$v)')}}`,
    variables: { v: long() },
  }),
  'many spreads of many branches': () =>
    `{node{${times(6000, () => '...F')}}} fragment F on Node{${times(100, (i) => `...on Node${i}{id}`)}}`,
  'many fields with many branches': () =>
    `{${aliases(1900, 'node{...F}')}} fragment F on Node{${times(100, (i) => `...on Node${i}{id}`)}}`,
  'as many fields as fit': () => repeated(50_000, 'a'),
  'as many promises as fit': () => repeated(50_000, 'later'),
  'as many errors as fit': () => repeated(50_000, 'fail'),
  'a large variable inside literals': () => ({
    query: `query($v:JSON){${aliases(3, 'take(json:[$v])')}}`,
    variables: { v: list(99_000, (i) => i) },
  }),
  'the standard introspection': () => getIntrospectionQuery(),
  'introspection, aliased': () => `{${aliases(900, '__schema{types{fields{name description}}}')}}`,
  'as much introspection as fits': () => `{__schema{types{fields{${aliases(45, 'name')}}}}}`,
  'introspection through fragments': () =>
    `{__schema{...F0}} ${chain(40, (next) => `${next} ${next}`, '__Schema', 'description')}`,
};

const patched = (query) => ({ query, extensions: { patches: true } });

/** Each is followed through several changes. */
export const liveRequests = {
  'live: a shuffled list': () => patched('query @live {shuffled(first:16000){id text}}'),
  'live: a list with new keys': () => patched('query @live {replaced(first:16000){id text}}'),
  'live: a shuffled list with no keys': () => patched('query @live {digits(first:24000)}'),
  'live: each item moved and edited': () => patched('query @live {shuffled(first:12000){id text version}}'),
  'live: a hole in each item': () => patched('query @live {shuffled(first:16000){id mine}}'),
  'live: deep edits': () =>
    patched(`query @live {shuffled(first:1500){${nest(28, 'inner{', 'text version', '}')}}}`),
  'live: as many edits as fit': () => patched(`query @live {version ${repeated(49_000, 'version').slice(6)}`),
};

/** Functions that each make a query, or a whole request. */
export const requests = { ...text, ...validation, ...variables, ...execution, ...liveRequests };

export function bodyOf(name) {
  const request = requests[name]();
  return JSON.stringify(typeof request === 'string' ? { query: request } : request);
}
