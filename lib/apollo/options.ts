import { createHash } from 'node:crypto';
import type { Logger } from '../support/logger.js';
import { ignore } from '../support/maybe-promise.js';
import { aString, type Check, fields, must } from '../support/option-checks.js';
import type { KeyValueCache } from './cache.js';

export type ApolloLogger = Record<'debug' | 'info' | 'warn' | 'error', (message?: unknown) => void>;

/** The options of `new ApolloServer()` that its plugins read. */
export interface ApolloOptions {
  /** Default: 30 million characters in this process's memory, of which the least recently used go first. */
  readonly cache?: KeyValueCache | undefined;
  /** For the reporting plugins. Default: `APOLLO_KEY` and `APOLLO_GRAPH_REF` from the environment. */
  readonly apollo?: { readonly key?: string | undefined; readonly graphRef?: string | undefined } | undefined;
  /** Default: warnings and errors go to the server's logger, and the rest is dropped. */
  readonly logger?: ApolloLogger | undefined;
}

export const checkOptions = fields({
  cache: withMethods('get', 'set', 'delete'),
  apollo: fields({ key: aString, graphRef: aString }),
  logger: withMethods('debug', 'info', 'warn', 'error'),
});

function withMethods(...names: string[]): Check {
  return must(`an object with the methods ${names.join(', ')}`, (value) =>
    names.every((name) => typeof Object(value)[name] === 'function'),
  );
}

/** What `serverWillStart` gets as `apollo`. */
export function graphIdentity({ apollo }: ApolloOptions): {
  key?: string;
  keyHash?: string;
  graphRef?: string;
} {
  const { APOLLO_KEY, APOLLO_GRAPH_REF, APOLLO_GRAPH_ID, APOLLO_GRAPH_VARIANT } = process.env;
  const key = (apollo?.key || APOLLO_KEY)?.trim();
  const refFromParts = APOLLO_GRAPH_ID && [APOLLO_GRAPH_ID, APOLLO_GRAPH_VARIANT].filter(Boolean).join('@');
  const graphRef = apollo?.graphRef || APOLLO_GRAPH_REF || refFromParts;
  return {
    ...(key && { key, keyHash: createHash('sha512').update(key).digest('hex') }),
    ...(graphRef && { graphRef }),
  };
}

export function toApolloLogger(logger: Logger): ApolloLogger {
  const forward = (level: keyof Logger) => (message: unknown) => {
    if (message instanceof Error) logger[level]({ err: message }, message.message);
    else logger[level]({}, String(message));
  };
  return { debug: ignore, info: ignore, warn: forward('warn'), error: forward('error') };
}
