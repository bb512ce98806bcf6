import test from 'ava';
import { GraphQLError } from 'graphql';
import { gate, post, serve } from '../support/server.js';
import { authenticate, bearer, brief, tokenOf } from './transports.js';

const ann = { id: 'ann', roles: [], claims: {} };
const asAnn = bearer(tokenOf(ann));
const MODES = ['BEFORE_RESOLVER', 'AFTER_RESOLVER', 'VALIDATION'];

async function guarded(t, apply, policy, options = {}) {
  const calls = [];
  const served = await serve(t, {
    typeDefs: `type Query { open: Int, value(n: Int): Int @authorize(policy: "P", apply: ${apply}) }`,
    rootValue: { open: () => calls.push('open'), value: () => (calls.push('value'), 7) },
    policies: { P: policy },
    authenticate,
    ...options,
  });
  return { ...served, calls };
}

for (const apply of MODES) {
  test(`${apply}: only true allows`, async (t) => {
    let decide;
    const { url } = await guarded(t, apply, () => decide());
    const fail = (error) => () => {
      throw error;
    };
    const values = [false, undefined, null, 1, 'true', {}, [true], Object(true), new Error('returned')];
    const refusals = [...values.map((value) => () => value), fail(new GraphQLError('thrown'))];
    for (const refusal of refusals) {
      for (decide of [refusal, async () => refusal()]) {
        const { body } = await post(url, '{ value }', asAnn);
        t.falsy(body.data?.value);
        t.is(body.errors[0].extensions.code, 'AUTH_NOT_AUTHORIZED');
      }
    }
    for (decide of [() => true, async () => true, () => ({ then: (resolve) => resolve(true) })]) {
      t.deepEqual((await post(url, '{ value }', asAnn)).body, { data: { value: 7 } });
    }
  });

  test(`${apply}: a policy's exception refuses as an internal error, and not as a denial`, async (t) => {
    let decide;
    const { url } = await guarded(t, apply, () => decide());
    for (const thrown of [true, new Error('database down')]) {
      const fail = () => {
        throw thrown;
      };
      for (decide of [fail, async () => fail()]) {
        const { body } = await post(url, '{ value }', asAnn);
        t.falsy(body.data?.value);
        t.is(body.errors[0].extensions.code, 'INTERNAL_SERVER_ERROR');
      }
    }
  });

  test(`${apply}: a policy's exception is logged and not shown`, async (t) => {
    const policy = () => Promise.reject(new Error('database down'));
    const { url, logs } = await guarded(t, apply, policy, { maskErrors: false });
    t.notRegex((await post(url, '{ value }', asAnn)).text, /database/);
    t.like(logs, [{ level: 'error', err: { message: 'database down' } }]);
  });

  test(`${apply}: a policy is never asked about an anonymous user`, async (t) => {
    const { url } = await guarded(t, apply, () => t.fail());
    t.is((await post(url, '{ value }')).body.errors[0].extensions.code, 'AUTH_NOT_AUTHENTICATED');
  });
}

test('each mode runs what it says before it denies', async (t) => {
  const ran = { BEFORE_RESOLVER: ['open'], AFTER_RESOLVER: ['open', 'value'], VALIDATION: [] };
  for (const apply of MODES) {
    const { url, calls } = await guarded(t, apply, async () => false);
    await post(url, '{ open value }', asAnn);
    t.deepEqual(calls, ran[apply]);
  }
});

test('each mode gives a policy what is known by then', async (t) => {
  const inputs = {};
  for (const apply of MODES) {
    const policy = (input) => Boolean((inputs[apply] = input));
    const { url } = await guarded(t, apply, policy, { context: async () => ({ extra: 1 }) });
    await post(url, '{ value(n: 3) }', asAnn);
    t.like(inputs[apply], { user: ann, context: { user: ann, extra: 1 } });
  }
  t.deepEqual(Object.keys(inputs.VALIDATION).sort(), ['context', 'user']);
  t.like(inputs.BEFORE_RESOLVER, { args: { n: 3 }, info: { fieldName: 'value' }, result: undefined });
  t.like(inputs.AFTER_RESOLVER, { args: { n: 3 }, result: 7 });
  t.is(typeof inputs.AFTER_RESOLVER.parent.open, 'function');
});

test('AFTER_RESOLVER sees the items of a list, not promises of them', async (t) => {
  const { url } = await serve(t, {
    typeDefs: `type Query { rows(secret: Boolean): [[Row]] @authorize(policy: "NoSecrets", apply: AFTER_RESOLVER) }
      type Row { secret: Boolean }`,
    rootValue: {
      rows: ({ secret }) => [
        Promise.resolve([Promise.resolve({ secret })]),
        [Promise.reject(new GraphQLError('gone', { extensions: { code: 'GONE' } }))],
      ],
    },
    policies: { NoSecrets: ({ result }) => !result.flat().some((row) => row.secret) },
    authenticate,
  });
  t.deepEqual(brief((await post(url, '{ rows(secret: true) { secret } }', asAnn)).body), {
    data: { rows: null },
    errors: ['AUTH_NOT_AUTHORIZED rows'],
  });
  t.deepEqual(brief((await post(url, '{ rows(secret: false) { secret } }', asAnn)).body), {
    data: { rows: [[{ secret: false }], [null]] },
    errors: ['GONE rows.1.0'],
  });
});

test('a policy that allows after the time-out starts no resolver', async (t) => {
  const held = gate();
  const { url, calls } = await guarded(t, 'BEFORE_RESOLVER', held.wait, { limits: { executionTimeout: 20 } });
  t.deepEqual(brief((await post(url, '{ value }', asAnn)).body).errors, ['EXECUTION_TIMEOUT']);
  held.release(true);
  await post(url, '{ open }');
  t.deepEqual(calls, ['open']);
});

test('a resolver that overwrites context.user opens nothing', async (t) => {
  const { url } = await serve(t, {
    typeDefs: 'type Query { pose: Boolean, secret: Int @authorize }',
    rootValue: { pose: (args, context) => Reflect.set(context, 'user', ann), secret: 1 },
  });
  t.deepEqual(brief((await post(url, '{ pose secret }')).body).errors, ['AUTH_NOT_AUTHENTICATED secret']);
});

test('a context function cannot bring in a user', async (t) => {
  const { url, logs, calls } = await guarded(t, 'BEFORE_RESOLVER', () => true, {
    context: () => ({ user: ann }),
  });
  t.is((await post(url, '{ value }')).status, 500);
  t.regex(logs[0].err.message, /authenticate.*setUser/);
  t.deepEqual(calls, []);
});
