import { readParams, type RequestParams } from './request-params.js';
import { type InputLimits, WireError } from './wire-error.js';

const GRAPHQL_PARAMETERS = new Set([
  'query',
  'documentId',
  'doc_id',
  'id',
  'operationName',
  'variables',
  'extensions',
  'batchOperations',
]);
const OPERATION_NAME = /^(["']?)([_A-Za-z]\w*)\1$/;

/**
 * Reads what follows the `?`. URLSearchParams would turn broken escapes into other text without a word. Of a
 * repeated parameter that is not GraphQL's, the first is kept.
 */
export function readQueryString(search: string): Map<string, string> {
  const parameters = new Map<string, string>();
  if (search === '') return parameters;
  for (const pair of search.split('&')) {
    if (pair === '') continue;
    const equals = pair.indexOf('=');
    const name = decodeComponent(equals === -1 ? pair : pair.slice(0, equals));
    const value = equals === -1 ? '' : decodeComponent(pair.slice(equals + 1), name);
    if (!parameters.has(name)) parameters.set(name, value);
    // A proxy that checked one of the two may not have picked the one that we would run.
    else if (GRAPHQL_PARAMETERS.has(name)) throw new WireError(`The "${name}" parameter is repeated.`);
  }
  return parameters;
}

export function paramsFromUrl(search: Map<string, string>, limits: InputLimits): RequestParams {
  return readParams(
    {
      query: search.get('query'),
      documentId: search.get('documentId'),
      doc_id: search.get('doc_id'),
      id: search.get('id'),
      operationName: search.get('operationName'),
      variables: search.get('variables'),
      extensions: search.get('extensions'),
    },
    limits,
  );
}

/** Reads `[B,A]`, as Hot Chocolate writes it, or a JSON list of the names. */
export function readBatchOperations(value: string): string[] {
  const list = value.trim();
  if (!list.startsWith('[') || !list.endsWith(']')) throw invalidBatchOperations();
  return list
    .slice(1, -1)
    .split(',')
    .map((item) => {
      const match = OPERATION_NAME.exec(item.trim());
      if (match === null) throw invalidBatchOperations();
      return match[2];
    });
}

function decodeComponent(text: string, name = ''): string {
  const spaced = text.includes('+') ? text.replaceAll('+', ' ') : text;
  if (!spaced.includes('%')) return spaced;
  try {
    return decodeURIComponent(spaced);
  } catch {
    const place = GRAPHQL_PARAMETERS.has(name) ? `The "${name}" parameter` : 'The query string';
    throw new WireError(`${place} has a percent-escape that is malformed or is not UTF-8.`);
  }
}

function invalidBatchOperations(): WireError {
  return new WireError('The "batchOperations" parameter must list one or more operation names, as in [A,B].');
}
