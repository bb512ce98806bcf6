import type { Tally } from '../../protocol/json-input.js';
import type { Accepted } from '../../protocol/negotiation.js';
import { Payload } from '../../protocol/payload.js';
import { readParams } from '../../protocol/request-params.js';
import { readBatchOperations } from '../../protocol/url-params.js';
import { type InputLimits, WireError } from '../../protocol/wire-error.js';
import { limitError } from '../document/limits.js';
import type { Settings } from '../settings.js';
import { BatchQueue, type Item } from './batch-queue.js';
import type { Exchange } from './exchange.js';
import type { HttpTools } from './http-operation.js';
import { isStreamed, type ResultStream } from './stream.js';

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

/** The response begins with the first result, so `onCreate` can still refuse it all. */
export async function runBatch(
  tools: HttpTools,
  exchange: Exchange,
  items: readonly Item[],
  concurrency: number,
): Promise<void> {
  const { answers } = tools;
  const format = exchange.accepted.batch!;
  const collected: Payload[] = [];
  let stream: ResultStream | undefined;
  const queue = new BatchQueue(tools, exchange, items, concurrency);
  exchange.batch = queue;
  for (const [index, item] of items.entries()) {
    const outcome = await queue.nextOutcome();
    if (outcome === undefined) return queue.cancel();
    if (!(outcome instanceof Payload) && outcome.refused && index === 0 && !(item instanceof WireError)) {
      queue.cancel();
      return answers.failure(exchange, outcome);
    }
    const payload = outcome instanceof Payload ? outcome : Payload.of({ errors: outcome.errors }).keep();
    if (isStreamed(format)) {
      stream ??= answers.stream(exchange, format);
      stream.post(payload);
      stream.flush();
      await stream.whenWritable();
    } else collected.push(payload);
  }
  if (isStreamed(format)) stream?.end();
  else answers.array(exchange, collected, format);
}
