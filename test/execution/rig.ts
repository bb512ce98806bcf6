import { execute as executeReference, Kind, parse, validate } from 'graphql';
import { execute, toPayload } from '../../lib/execution/execute.js';
import { Execution } from '../../lib/execution/execution.js';
import { coerceVariables } from '../../lib/execution/graphql-version.js';
import { Plan } from '../../lib/execution/plan.js';
import { ErrorFormatter } from '../../lib/pipeline/errors.js';
import { Cancellation } from '../../lib/support/cancellation.js';

const formatter = new ErrorFormatter({ maskErrors: false, logger: { warn() {}, error() {} } });

/** A query made ready for graphql-js, the interpreter and the compiler. Each run gives the result's JSON text. */
export function prepare(schema, query, variableValues = {}) {
  const document = parse(query);
  const [invalid] = validate(schema, document);
  if (invalid) throw new Error(`${invalid.message}\n${query}`);
  const operation = document.definitions.find(({ kind }) => kind === Kind.OPERATION_DEFINITION);
  const fragments = Object.fromEntries(
    document.definitions.filter((node) => node !== operation).map((node) => [node.name.value, node]),
  );
  const source = { schema, operation, fragments, resolverOf: (field) => field.resolve, grew() {} };

  const runner = (plan) => async (rootValue?, context?) => {
    const variables = coerceVariables(schema, operation, variableValues, 1);
    const x = new Execution(plan, variables, rootValue, context, new Cancellation());
    const payload = await execute(x, () => toPayload(x, x.errors && formatter.format(x.errors)));
    const text = Buffer.from(payload.json).toString();
    payload.release();
    return text;
  };
  const hotPlan = new Plan(source, 0);
  return {
    hotPlan,
    cold: runner(new Plan(source, Infinity)),
    compiled: runner(hotPlan),
    reference: async (rootValue?, contextValue?) =>
      JSON.stringify(await executeReference({ schema, document, variableValues, rootValue, contextValue })),
  };
}

/** A result without the code that the server adds to unexpected errors, which graphql-js knows nothing of. */
export function withoutOwnCode(text) {
  return text.replaceAll(',"extensions":{"code":"INTERNAL_SERVER_ERROR"}', '');
}

/** Checks that both of our paths give graphql-js's bytes, and returns the result. `root` makes a new root value. */
export async function agree(t, schema, query, { root = () => undefined, variables = undefined } = {}) {
  const { reference, cold, compiled } = prepare(schema, query, variables);
  const expected = await reference(root());
  t.is(withoutOwnCode(await cold(root())), expected);
  t.is(withoutOwnCode(await compiled(root())), expected);
  t.is(withoutOwnCode(await compiled(root())), expected);
  return JSON.parse(expected);
}

/** graphql-js leaves some rejections unhandled. Ours must not, so only the reference runs under this. */
export async function forgivingRejections(run) {
  const listeners = process.listeners('unhandledRejection');
  process.removeAllListeners('unhandledRejection').on('unhandledRejection', () => {});
  try {
    return await run();
  } finally {
    process.removeAllListeners('unhandledRejection');
    for (const listener of listeners) process.on('unhandledRejection', listener);
  }
}
