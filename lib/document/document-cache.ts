import { GraphQLError, Kind, type OperationDefinitionNode } from 'graphql';
import { LRUCache } from 'lru-cache';
import type { Fragments } from '../execution/collect-fields.js';
import { codedError } from '../support/error-codes.js';
import type { DocumentReader, ValidDocument } from './parse.js';
import { type DocumentOwner, PreparedOperation, type ServedSchema } from './prepared-operation.js';
import { RequestErrors } from './request-errors.js';

const MIB = 1024 * 1024;
const MAX_VALID_BYTES = 48 * MIB;
const MAX_INVALID_BYTES = 2 * MIB;
/** What a token and its share of the syntax tree take on the heap. */
const BYTES_PER_TOKEN = 320;
const BYTES_PER_ERROR = 1500;
const BYTES_PER_OPERATION = 1000;

/** A valid document, and those of its operations that have been asked for. */
export class CachedDocument implements DocumentOwner {
  readonly fragments: Fragments;
  bytes: number;
  readonly #definitions: readonly OperationDefinitionNode[];
  readonly #prepared = new Map<string | undefined, PreparedOperation>();
  #reportedBytes: number;

  constructor(
    readonly text: string,
    { ast, fragments, tokens }: ValidDocument,
    private readonly served: ServedSchema,
    private readonly onGrowth: (document: CachedDocument) => void,
  ) {
    this.fragments = fragments;
    this.#definitions = ast.definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION);
    this.bytes = this.#reportedBytes = text.length * 2 + tokens * BYTES_PER_TOKEN;
  }

  operation(name: string | undefined): PreparedOperation {
    let prepared = this.#prepared.get(name);
    if (prepared === undefined) {
      this.#prepared.set(name, (prepared = new PreparedOperation(this.served, this, this.#find(name))));
      this.grew(BYTES_PER_OPERATION);
    }
    return prepared;
  }

  /** Plans are built and compiled bit by bit, so the cache hears again whenever a quarter has been added. */
  grew(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes < this.#reportedBytes * 1.25) return;
    this.#reportedBytes = this.bytes;
    this.onGrowth(this);
  }

  #find(name: string | undefined): OperationDefinitionNode {
    const all = this.#definitions;
    if (name === undefined && all.length > 1) {
      throw codedError('BAD_REQUEST', 'The document has several operations, so "operationName" is required.');
    }
    const found = name === undefined ? all[0] : all.find((node) => node.name?.value === name);
    if (!found) throw codedError('BAD_REQUEST', `Unknown operation named "${name?.slice(0, 100)}".`);
    if (this.served.schema.getRootType(found.operation)) return found;
    const error = new GraphQLError(`The schema has no ${found.operation} type.`, { nodes: found });
    throw RequestErrors.of('GRAPHQL_VALIDATION_FAILED', [error]);
  }
}

/** Documents by their text. Invalid ones have a small cache of their own, so they never evict valid ones. */
export class DocumentCache {
  readonly #valid = new LRUCache<string, CachedDocument>({
    maxSize: MAX_VALID_BYTES,
    sizeCalculation: (document) => document.bytes,
  });
  readonly #invalid = new LRUCache<string, RequestErrors>({
    maxSize: MAX_INVALID_BYTES,
    sizeCalculation: ({ errors }, text) =>
      errors.reduce((bytes, { message }) => bytes + BYTES_PER_ERROR + message.length * 2, text.length * 2),
  });

  constructor(
    private readonly reader: DocumentReader,
    private readonly served: ServedSchema,
  ) {}

  get(text: string): CachedDocument | RequestErrors {
    return this.#valid.get(text) ?? this.#invalid.get(text) ?? this.#read(text);
  }

  #read(text: string): CachedDocument | RequestErrors {
    const read = this.reader.read(text);
    if (read instanceof RequestErrors) {
      this.#invalid.set(text, read);
      return read;
    }
    const document = new CachedDocument(text, read, this.served, this.#reweigh);
    this.#valid.set(text, document);
    return document;
  }

  readonly #reweigh = (document: CachedDocument): void => {
    if (this.#valid.peek(document.text) !== document) return;
    this.#valid.delete(document.text);
    this.#valid.set(document.text, document);
  };
}
