import { setImmediate as nextTurn } from 'node:timers/promises';
import { OperationTypeNode } from 'graphql';
import type { Tally } from '../../protocol/json-input.js';
import type { Accepted } from '../../protocol/negotiation.js';
import { Payload } from '../../protocol/payload.js';
import { readParams, type RequestParams } from '../../protocol/request-params.js';
import { readBatchOperations } from '../../protocol/url-params.js';
import { type InputLimits, WireError } from '../../protocol/wire-error.js';
import { limitError } from '../document/limits.js';
import type { Failure } from '../pipeline/errors.js';
import type { Settings } from '../settings.js';
import { codedError } from '../support/error-codes.js';
import type { Exchange } from './exchange.js';
import { HttpOperation, type HttpTools } from './http-operation.js';
import { isStreamed, type ResultStream } from './stream.js';

/** An item that cannot be read is that item's failure alone. */
type Item = RequestParams | WireError;

/** The items of a request batch, or of one document's `batchOperations`. Throws if the whole cannot be run. */
export function readBatch(
  { batching, limits }: Pick<Settings, 'batching' | 'limits'>,
  accepted: Accepted,
  body: unknown,
  operationNames: string | undefined,
): Item[] {
  if (Array.isArray(body) && body.length === 0)
    throw new WireError('The body is an empty array, which holds no request.');
  if (!batching) throw new WireError('Batches are not allowed ("batching" is off).');
  if (Array.isArray(body) && operationNames !== undefined) {
    throw new WireError('"batchOperations" takes one request as the body, not an array.');
  }
  if (accepted.batch === undefined)
    throw new WireError('The Accept header names no type that can carry a batch.', 406);
  const entries: unknown[] = Array.isArray(body) ? body : readBatchOperations(operationNames!);
  if (entries.length > limits.maxBatchSize)
    throw limitError(limits, 'maxBatchSize', 'The batch has more items than');
  const tally = { values: 0 };
  if (Array.isArray(body)) return entries.map((entry) => readItem(entry, limits, tally));
  const params = readParams(body, limits);
  return entries.map((name) => ({ ...params, operationName: name as string }));
}

function readItem(entry: unknown, limits: InputLimits, tally: Tally): Item {
  try {
    return readParams(entry, limits, tally);
  } catch (error) {
    if (error instanceof WireError) return error;
    throw error;
  }
}

/** Runs the items one after another. The response begins with the first result, so `onCreate` can still refuse it all. */
export async function runBatch(tools: HttpTools, exchange: Exchange, items: readonly Item[]): Promise<void> {
  const { answers } = tools;
  const format = exchange.accepted.batch!;
  const collected: Payload[] = [];
  let stream: ResultStream | undefined;
  for (const [index, item] of items.entries()) {
    if (!exchange.channel) return;
    const outcome = await runItem(tools, exchange, item);
    if (outcome === undefined) return;
    if (!(outcome instanceof Payload) && outcome.refused && index === 0 && !(item instanceof WireError)) {
      return answers.failure(exchange, outcome);
    }
    const payload = outcome instanceof Payload ? outcome : Payload.of({ errors: outcome.errors }).keep();
    if (isStreamed(format)) {
      stream ??= answers.stream(exchange, format);
      stream.post(payload);
      stream.flush();
      await stream.whenWritable();
    } else collected.push(payload);
    // Each item may take as long as a request of its own, so other clients are served in between.
    if (index < items.length - 1) await nextTurn();
  }
  if (isStreamed(format)) stream?.end();
  else answers.array(exchange, collected, format);
}

/** Gives undefined if the client has left. */
function runItem(
  tools: HttpTools,
  exchange: Exchange,
  item: Item,
): Failure | Promise<Payload | Failure | undefined> {
  const { pipeline, errors } = tools;
  const { eviction } = exchange;
  if (eviction || item instanceof WireError) return errors.toFailure(eviction ?? item);
  return new Promise((resolve) => pipeline.start(new BatchItem(tools, exchange, item, resolve)));
}

class BatchItem extends HttpOperation {
  constructor(
    tools: HttpTools,
    exchange: Exchange,
    params: RequestParams,
    private readonly settle: (outcome: Payload | Failure | undefined) => void,
  ) {
    super(tools, exchange, params);
  }

  override checkKind(kind: OperationTypeNode): void {
    if (kind === OperationTypeNode.SUBSCRIPTION)
      throw codedError('BAD_REQUEST', 'A batch cannot hold a subscription.');
  }

  override get carriesLiveQuery(): boolean {
    return false;
  }

  override incrementalFormat(): undefined {}

  protected override sendResult(payload: Payload): void {
    this.settle(payload.keep());
  }

  protected override sendFailure(failure: Failure): void {
    this.settle(failure);
  }

  protected override onEnd(): void {
    this.settle(undefined);
  }
}
