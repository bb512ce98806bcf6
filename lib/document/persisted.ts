import { createHash } from 'node:crypto';
import { GraphQLError } from 'graphql';
import { LRUCache } from 'lru-cache';
import { isRecord, type RequestParams } from '../../protocol/request-params.js';
import type { ServerOptions } from '../api/options.js';
import { codedError } from '../support/error-codes.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';

const MAX_LEARNT_BYTES = 16 * 1024 * 1024;
const BYTES_PER_ENTRY = 200;

type Options = Pick<ServerOptions, 'documents' | 'automaticPersistedQueries' | 'onlyPersisted'>;

/** Decides which text a request runs: the one that it sent, or one that its id stands for. */
export class PersistedDocuments {
  readonly #learnt: LRUCache<string, string> | undefined;

  constructor(private readonly options: Options) {
    if (!options.automaticPersistedQueries || options.onlyPersisted) return;
    this.#learnt = new LRUCache({
      maxSize: MAX_LEARNT_BYTES,
      sizeCalculation: (text) => text.length * 2 + BYTES_PER_ENTRY,
    });
  }

  textFor({ query, documentId, extensions }: RequestParams): MaybePromise<string> {
    if (query !== undefined && !this.options.onlyPersisted) return query;
    return andThen(documentId === undefined ? undefined : this.#find(documentId), (text) => {
      if (text !== undefined) return text;
      if (query === undefined) throw this.#missError(isRecord(extensions?.persistedQuery));
      throw codedError(
        'PERSISTED_QUERY_REQUIRED',
        'Only persisted documents are allowed ("onlyPersisted" is on).',
      );
    });
  }

  /** Learns a valid document that came with Apollo's hash. Throws if the hash is not that of the text. */
  learn({ query, extensions }: RequestParams): void {
    if (this.#learnt === undefined || query === undefined || !isRecord(extensions?.persistedQuery)) return;
    const hash = createHash('sha256').update(query).digest('hex');
    if (hash !== String(extensions.persistedQuery.sha256Hash).toLowerCase()) {
      throw codedError('BAD_REQUEST', 'The "sha256Hash" is not that of the "query".');
    }
    this.#learnt.set(hash, query);
  }

  /** Apollo's clients know these errors by their messages. `PersistedQueryNotSupported` stops their hashes. */
  #missError(isHash: boolean): GraphQLError {
    if (!isHash || this.#learnt || this.options.documents)
      return codedError('PERSISTED_QUERY_NOT_FOUND', 'PersistedQueryNotFound');
    return new GraphQLError('PersistedQueryNotSupported', {
      extensions: { code: 'PERSISTED_QUERY_NOT_SUPPORTED' },
    });
  }

  #find(id: string): MaybePromise<string | undefined> {
    const { documents = {} } = this.options;
    const stored =
      typeof documents === 'function'
        ? documents(id)
        : Object.hasOwn(documents, id)
          ? documents[id]
          : undefined;
    return andThen(stored, (text) => {
      if (typeof text === 'string') return text;
      // A Buffer or a parsed document would otherwise pass for a client's unknown id, and never be logged.
      if (text !== undefined && text !== null)
        throw new TypeError('"documents" must return a string, or nothing.');
      return this.#learnt?.get(id.toLowerCase());
    });
  }
}
