import { parseInnerJson, type Tally } from './json-input.js';
import { InputLimitError, type InputLimits, WireError } from './wire-error.js';

/** At least one of `query` and `documentId` is set. No string is empty. */
export interface RequestParams {
  query: string | undefined;
  documentId: string | undefined;
  operationName: string | undefined;
  variables: Record<string, unknown> | undefined;
  extensions: Record<string, unknown> | undefined;
}

/**
 * Reads one POST body, batch item or `subscribe` payload. Null and empty text count as absent, and `variables` and
 * `extensions` may be JSON text. The items of a batch share a `tally`.
 */
export function readParams(value: unknown, limits: InputLimits, tally: Tally = { values: 0 }): RequestParams {
  if (!isRecord(value)) throw new WireError('A GraphQL request must be an object.');
  const query = optionalString(value.query, 'query');
  const operationName = optionalString(value.operationName, 'operationName');
  const variables = recordOrJson(value.variables, 'variables', limits, tally);
  const extensions = recordOrJson(value.extensions, 'extensions', limits, tally);
  const hash = readPersistedQueryHash(extensions?.persistedQuery);
  const documentId =
    optionalString(value.documentId, 'documentId') ??
    readId(value.doc_id, 'doc_id', query ?? hash) ??
    readId(value.id, 'id', query ?? hash) ??
    hash;
  if (query === undefined && documentId === undefined)
    throw new WireError('The request has no "query", and no id of a persisted document.');
  // Subscriptions keep theirs for long, so V8 would move a literal here to its old generation, for queries too.
  return Object.assign({}, { query, documentId, operationName, variables, extensions });
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Some clients number their requests in `id`. Beside another way to name the document, only a string is one's id. */
function readId(id: unknown, name: string, otherName: string | undefined): string | undefined {
  if (typeof id !== 'string' && otherName !== undefined) return undefined;
  return Number.isSafeInteger(id) ? String(id) : optionalString(id, name);
}

function recordOrJson(
  value: unknown,
  name: string,
  limits: InputLimits,
  tally: Tally,
): Record<string, unknown> | undefined {
  if (typeof value !== 'string') return optionalRecord(value, name);
  if (value.trim() === '') return undefined;
  let parsed;
  try {
    parsed = parseInnerJson(value, limits, tally);
  } catch (error) {
    if (error instanceof InputLimitError) throw error;
    throw new WireError(`The "${name}" parameter cannot be read. ${(error as Error).message}`);
  }
  return optionalRecord(parsed, name);
}

function readPersistedQueryHash(value: unknown): string | undefined {
  const persisted = optionalRecord(value, 'extensions.persistedQuery');
  if (persisted === undefined) return undefined;
  if (persisted.version !== 1) throw mustBe('extensions.persistedQuery.version', '1');
  // Apollo's manifests may put any id here, so it need not look like a hash.
  const hash = persisted.sha256Hash;
  if (typeof hash !== 'string' || hash === '')
    throw mustBe('extensions.persistedQuery.sha256Hash', 'a string that is not empty');
  return hash;
}

function optionalString(value: unknown, name: string): string | undefined {
  if (value === undefined || value === null || value === '') return undefined;
  if (typeof value !== 'string') throw mustBe(name, 'a string');
  return value;
}

function optionalRecord(value: unknown, name: string): Record<string, unknown> | undefined {
  if (value === undefined || value === null) return undefined;
  if (!isRecord(value)) throw mustBe(name, 'an object');
  return value;
}

function mustBe(name: string, expected: string): WireError {
  return new WireError(`The "${name}" parameter must be ${expected}.`);
}
