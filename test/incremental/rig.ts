import { Authorizer } from '../../lib/auth/authorizer.js';
import { DocumentCache } from '../../lib/document/document-cache.js';
import { DocumentReader } from '../../lib/document/parse.js';
import { RequestErrors } from '../../lib/document/request-errors.js';
import { execute, toPayload } from '../../lib/execution/execute.js';
import { Execution } from '../../lib/execution/execution.js';
import { coerceVariables } from '../../lib/execution/graphql-version.js';
import { executeIncrementally } from '../../lib/execution/incremental/execute-incrementally.js';
import { ErrorFormatter } from '../../lib/pipeline/errors.js';
import { buildSchema } from '../../lib/schema/build-schema.js';
import { readCosts } from '../../lib/schema/costs.js';
import { Cancellation } from '../../lib/support/cancellation.js';

export { INCREMENTAL_V0_1 as V1 } from '../../protocol/incremental-v0-1.js';
export { INCREMENTAL_V0_2 as V2 } from '../../protocol/incremental-v0-2.js';

const LIMITS = { maxTokens: 100_000, maxDepth: 32, maxInputDepth: 32 };

export function read(payload) {
  const result = payload?.toObject();
  payload?.release();
  return result;
}

/** The parts of a server that lie between a document's text and its payloads. */
export function engine(options) {
  const { incremental = true, maskErrors = false } = options;
  const logs = [];
  const logger = { warn() {}, error: (details) => logs.push(details) };
  const schema = buildSchema({ ...options, incremental });
  const authorizer = new Authorizer(schema, {}, logger);
  const reader = new DocumentReader(schema, LIMITS, [], incremental);
  const documents = new DocumentCache(reader, { schema, authorizer, costs: readCosts(schema), incremental });
  const { format: formatErrors } = new ErrorFormatter({ maskErrors, logger });

  /** Without a `format` the client takes no stream. */
  function begin(query, format, { root, context, variables: inputs = {}, hot = false } = {}) {
    const document = documents.get(query);
    if (document instanceof RequestErrors) throw new Error(`${document.errors[0].message}\n${query}`);
    const prepared = document.operation(undefined);
    const variables = coerceVariables(schema, prepared.operation, inputs, 1);
    const plan = prepared.planFor(variables, format);
    if (hot) plan.runs += 100;
    const x = new Execution(plan, variables, root, context, new Cancellation());
    const whole = () => ({ payload: toPayload(x, x.errors && formatErrors(x.errors)) });
    return { x, result: plan.format ? executeIncrementally(x, formatErrors) : execute(x, whole) };
  }

  /** Runs as far as the first payload. */
  async function start(...args) {
    const { x, result } = begin(...args);
    const { payload, later } = await result;
    return { first: read(payload), later, next: async () => read(await later.next()), x };
  }

  /** Every payload. */
  async function run(...args) {
    const { first, later, next } = await start(...args);
    const payloads = [first];
    while (later?.hasNext) payloads.push(await next());
    return payloads;
  }

  const errorsOf = (query) => documents.get(query).errors?.map((error) => error.toJSON()) ?? [];
  return { schema, logs, begin, start, run, errorsOf };
}
