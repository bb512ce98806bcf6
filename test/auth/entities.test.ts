import test from 'ava';
import { buildSchema } from 'graphql';
import { warnOfOpenEntities } from '../../lib/auth/entities.js';
import { readRules } from '../../lib/auth/rules.js';
import { directiveTypeDefs } from '../../lib/index.js';

const SUBGRAPH = `scalar _Any
  union _Entity = Account
  extend type Query { _entities(representations: [_Any!]!): [_Entity]! }`;
const ACCOUNT = 'type Account { id: ID, email: String }';
const GUARDED = 'type Query { account: Account @authorize }';

function warningsFor(...sdl) {
  const schema = buildSchema([directiveTypeDefs, ...sdl].join('\n'));
  const rules = readRules(schema, {});
  const warnings = [];
  warnOfOpenEntities(schema, (field) => rules.get(field) ?? [], {
    warn: (details, message) => warnings.push({ ...details, message }),
  });
  return warnings;
}

test('an entity that only a field above it guards gets one warning', (t) => {
  for (const sdl of [
    GUARDED,
    'type Query { a: Int } type Mutation @authorize { a: [Account!], b: Account }',
    'type Query { team: Team @authorize } type Team { parent: Team, owner: Account }',
    'type Query { found: Found @authorize } union Found = Account',
    'type Query { node: Node @authorize } interface Node { id: ID } extend type Account implements Node',
  ]) {
    const warnings = warningsFor(SUBGRAPH, ACCOUNT, sdl);
    t.is(warnings.length, 1, sdl);
    t.regex(warnings[0].message, /_entities.*Account.*@authorize/);
  }
});

test('the warning names the fields that are open', (t) => {
  const account = 'type Account { id: ID @allowAnonymous, email: String, pay: Int @authorize }';
  t.deepEqual(warningsFor(SUBGRAPH, GUARDED, account)[0].fields, ['Account.email']);
});

test('there is no warning where _entities goes around nothing', (t) => {
  for (const sdl of [
    [GUARDED, ACCOUNT],
    [SUBGRAPH, GUARDED, 'type Account @authorize { id: ID, email: String }'],
    [SUBGRAPH, ACCOUNT, 'type Query { account: Account, other: Int @authorize }'],
    [SUBGRAPH, ACCOUNT, 'type Query @authorize { account: Account }'],
  ]) {
    t.deepEqual(warningsFor(...sdl), []);
  }
});
