import { isRecord } from '../../protocol/request-params.js';
import { ArgumentLimitError } from '../support/error-codes.js';
import { checkKey } from '../support/keys.js';
import { INTERNAL_PREFIX } from './topic-names.js';

export const INVALIDATIONS_TOPIC = `${INTERNAL_PREFIX}invalidations`;

const VERSION = 1;
const MAX_KEYS_PER_CALL = 10_000;

/** What nodes tell each other. It is plain JSON, so that SQL can write it too. */
export interface InvalidationMessage {
  readonly version: typeof VERSION;
  readonly keys: readonly string[];
}

/** Throws for anything but a key or an array of keys. */
export function writeInvalidation(keyOrKeys: unknown): InvalidationMessage {
  const keys: unknown[] = Array.isArray(keyOrKeys) ? [...(keyOrKeys as unknown[])] : [keyOrKeys];
  if (keys.length > MAX_KEYS_PER_CALL) {
    throw new ArgumentLimitError(
      `One call may invalidate at most ${MAX_KEYS_PER_CALL} keys, not ${keys.length}. Invalidate their family instead.`,
    );
  }
  for (const key of keys) checkKey(key);
  return { version: VERSION, keys: keys as string[] };
}

/** The keys of a message; undefined for one that this release cannot read, which then counts for all keys. */
export function readInvalidation(message: unknown): readonly string[] | undefined {
  if (!isRecord(message) || message.version !== VERSION || !Array.isArray(message.keys)) return undefined;
  return message.keys.every((key) => typeof key === 'string') ? message.keys : undefined;
}
