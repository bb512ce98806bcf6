import {
  type DocumentNode,
  GraphQLError,
  Kind,
  type OperationDefinitionNode,
  print,
  type Token,
  TokenKind,
} from 'graphql';
import { LRUCache } from 'lru-cache';
import type { Fragments } from '../execution/collect-fields.js';
import { codedError } from '../support/error-codes.js';
import { ignore } from '../support/maybe-promise.js';
import type { DocumentReader, ValidDocument } from './parse.js';
import { type DocumentOwner, PreparedOperation, type ServedSchema } from './prepared-operation.js';
import { RequestErrors } from './request-errors.js';
import { freezeTree, isSameTree, readRewritten } from './rewritten.js';

const MIB = 1024 * 1024;
const MAX_VALID_BYTES = 48 * MIB;
const MAX_INVALID_BYTES = 2 * MIB;
/** What a token and its share of the syntax tree take on the heap. */
const BYTES_PER_TOKEN = 520;
/** The lexer builds a string piece by piece. */
const BYTES_PER_ESCAPE = 100;
const BYTES_PER_DOCUMENT = 1500;
/** An error may be kept twice: with its suggestions and without. */
const BYTES_PER_ERROR = 3000;
const BYTES_PER_OPERATION = 1000;
/** A plugin may rewrite a document in another way for each user. Further rewrites are planned anew each time. */
const MAX_REWRITES = 16;

/** A valid document, with each of its operations that a request has named. */
class CachedDocument implements DocumentOwner {
  readonly fragments: Fragments;
  bytes: number;
  readonly #definitions: readonly OperationDefinitionNode[];
  readonly #prepared = new Map<string | undefined, PreparedOperation>();
  readonly #tree: DocumentNode;
  #reportedBytes: number;
  #rewrites: CachedDocument[] | undefined;

  constructor(
    readonly text: string,
    { ast, fragments, bytes = sizeOfTree(ast) }: ValidDocument & { readonly bytes?: number },
    private readonly served: ServedSchema,
    private readonly onGrowth: (document: CachedDocument) => void,
  ) {
    this.fragments = fragments;
    this.#tree = ast;
    this.#definitions = ast.definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION);
    this.bytes = this.#reportedBytes = BYTES_PER_DOCUMENT + text.length * 2 + bytes;
  }

  operation(name: string | undefined): PreparedOperation {
    let prepared = this.#prepared.get(name);
    if (prepared === undefined) {
      prepared = new PreparedOperation(this.served, this, this.#find(name));
      this.#prepared.set(name && prepared.operation.name!.value, prepared);
      this.grew(BYTES_PER_OPERATION);
    }
    return prepared;
  }

  frozenTree(): DocumentNode {
    return freezeTree(this.#tree);
  }

  rewrittenAs(tree: DocumentNode): CachedDocument {
    if (isSameTree(tree, this.#tree)) return this;
    this.#rewrites ??= [];
    const known = this.#rewrites.find((rewrite) => isSameTree(tree, rewrite.#tree));
    if (known) return known;
    const read = readRewritten(this.served.schema, tree);
    // The text tells groups apart, and the client's decides the locations in errors.
    const text = JSON.stringify([this.text, print(read.ast)]);
    if (this.#rewrites.length >= MAX_REWRITES) return new CachedDocument(text, read, this.served, ignore);
    let chargedBytes = 0;
    const charge = ({ bytes }: CachedDocument): void => {
      this.grew(bytes - chargedBytes);
      chargedBytes = bytes;
    };
    const rewrite = new CachedDocument(text, read, this.served, charge);
    this.#rewrites.push(rewrite);
    charge(rewrite);
    return rewrite;
  }

  /** Plans are built and compiled bit by bit, so the cache is told the new size whenever it has grown by a quarter. */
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

/** Documents by their text. Invalid documents have a small cache of their own, so they never evict a valid one. */
export class DocumentCache {
  readonly #valid = new LRUCache<string, CachedDocument>({
    maxSize: MAX_VALID_BYTES,
    sizeCalculation: (document) => document.bytes,
  });
  readonly #invalid = new LRUCache<string, RequestErrors>({
    maxSize: MAX_INVALID_BYTES,
    sizeCalculation: ({ descriptions }, text) =>
      descriptions.reduce(
        (bytes, { message }) => bytes + BYTES_PER_ERROR + message.length * 4,
        text.length * 2,
      ),
  });

  constructor(
    private readonly reader: DocumentReader,
    private readonly served: ServedSchema,
  ) {}

  get(text: string): CachedDocument | RequestErrors {
    return this.#valid.get(text) ?? this.#invalid.get(text) ?? this.#read(ownCopy(text));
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

/** Text that was cut from a URL would keep all of that URL alive. */
function ownCopy(text: string): string {
  return text.length < MIB ? structuredClone(text) : text;
}

function sizeOfTree({ loc }: DocumentNode): number {
  let bytes = 0;
  for (let token: Token | null = loc!.startToken; token; token = token.next) {
    const { kind, value, start, end } = token;
    const escapes = kind === TokenKind.STRING ? end - start - 2 - value.length : 0;
    bytes += BYTES_PER_TOKEN + escapes * BYTES_PER_ESCAPE;
    // Any other value is a view of the text.
    if (escapes > 0 || kind === TokenKind.BLOCK_STRING) bytes += value.length * 2;
  }
  return bytes;
}
