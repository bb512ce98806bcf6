import { type ByteWriter, collectBytes } from './byte-writer.js';
import { toJsonValue, writeJson, writeKey } from './json-value.js';

/** An execution result, with errors as graphql-js makes them or already formatted. */
export interface Result {
  readonly errors?: readonly unknown[] | undefined;
  readonly data?: unknown;
  readonly extensions?: unknown;
}

export interface SerializeOptions {
  /** Leaves null fields, null list items or both out of `data`. A root `data: null` stays. */
  readonly ignoreNulls?: 'fields' | 'lists' | 'all' | undefined;
  /** Indents by two spaces. */
  readonly indent?: boolean | undefined;
}

const RESULT_KEYS = ['errors', 'data', 'extensions'];
/** Those of a result that comes in parts. */
export const PART_KEYS = [...RESULT_KEYS, 'pending', 'incremental', 'completed', 'hasNext'];

const NULL_MODES: readonly unknown[] = [undefined, 'fields', 'lists', 'all'];

/**
 * Writes a result as UTF-8 JSON: `errors` (if any), `data`, `extensions` (if any), with every value as
 * `JSON.stringify` would write it. The bytes are the caller's own.
 */
export function serializeResult(result: Result, options: SerializeOptions = {}): Uint8Array {
  if (!NULL_MODES.includes(options.ignoreNulls)) {
    throw new TypeError('Option "ignoreNulls" must be "fields", "lists" or "all".');
  }
  return collectBytes((writer) => writeResult(writer, result, options));
}

export function writeResult(
  writer: ByteWriter,
  result: Result,
  options: SerializeOptions = {},
  keys: readonly string[] = RESULT_KEYS,
): void {
  const { ignoreNulls, indent = false } = options;
  let written = 0;
  writer.byte(0x7b);
  for (const key of keys) {
    const value = toJsonValue((result as Record<string, unknown>)[key], key);
    const isData = key === 'data';
    if (
      isData ? value === undefined : value == null || (key !== 'hasNext' && Object.keys(value).length === 0)
    )
      continue;
    const style = {
      maxDepth: Infinity,
      indent,
      dropNullFields: isData && (ignoreNulls === 'fields' || ignoreNulls === 'all'),
      dropNullItems: isData && (ignoreNulls === 'lists' || ignoreNulls === 'all'),
    };
    writeKey(writer, key, written++, indent ? 1 : 0);
    writeJson(writer, value, style, [result]);
  }
  writer.ascii(indent && written > 0 ? '\n}' : '}');
}
