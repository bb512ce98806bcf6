import type { ExecutionResult, GraphQLFormattedError } from 'graphql';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import { Payload } from '../../../protocol/payload.js';

// Most plugins look only at a result's errors. So large data stays in its bytes until somebody reads it.

/** Less than this is parsed at once, which costs about what an accessor does, and shows in a debugger. */
const MIN_LAZY_BYTES = 1024;
const DATA_OFFSET = '{"data":'.length;

/** By the getter of a result's `data`: its JSON, for as long as nobody has read or replaced it. */
const unreadData = new WeakMap<object, Uint8Array>();

/** Takes over a payload that has only `data`. */
export function resultOfData(payload: Payload): ExecutionResult {
  if (payload.json.length < MIN_LAZY_BYTES) {
    const result = payload.toObject() as ExecutionResult;
    payload.release();
    return result;
  }
  let unread: Payload | undefined = payload.keep();
  let data: unknown;
  function set(value: unknown): void {
    data = value;
    unread = undefined;
    unreadData.delete(get);
  }
  function get(): unknown {
    if (unread) set(unread.toObject().data);
    return data;
  }
  unreadData.set(get, payload.json.subarray(DATA_OFFSET, -1));
  return Object.defineProperty({}, 'data', { get, set, enumerable: true, configurable: true });
}

/** Does not count as reading the data. */
export function hasData(result: ExecutionResult): boolean {
  return unreadDataOf(result) !== undefined || result.data !== undefined;
}

/** Writes a result with these errors in place of its own. Throws for a value that JSON cannot hold. */
export function writeResult(
  result: ExecutionResult,
  errors: readonly GraphQLFormattedError[] | undefined,
): Payload {
  const hasExtensions = Object.keys(result.extensions ?? {}).length > 0;
  const members = {
    errors: jsonOf(errors),
    data: unreadDataOf(result) ?? jsonOf(result.data),
    extensions: hasExtensions ? jsonOf(result.extensions) : undefined,
  };
  const writer = ByteWriter.acquire();
  writer.ascii('{');
  for (const [key, json] of Object.entries(members)) {
    if (json === undefined) continue;
    writer.ascii(writer.length > 1 ? `,"${key}":` : `"${key}":`);
    writer.raw(json);
  }
  writer.ascii('}');
  const payload = new Payload(writer);
  payload.hasExtensions = hasExtensions;
  return payload;
}

function unreadDataOf(result: object): Uint8Array | undefined {
  const getter = Object.getOwnPropertyDescriptor(result, 'data')?.get;
  return getter && unreadData.get(getter);
}

/** For a whole tree of plain objects, V8's serializer is several times as fast as the server's own. */
function jsonOf(value: unknown): Uint8Array | undefined {
  const text = JSON.stringify(value) as string | undefined;
  return text === undefined ? undefined : Buffer.from(text);
}
