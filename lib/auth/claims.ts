import { isRecord } from '../../protocol/request-params.js';

export type Claims = Readonly<Record<string, unknown>>;
/** Keys joined by dots, which may have dots of their own; or the exact keys. */
export type ClaimPath = string | readonly string[];

export const ROLE_CLAIMS = ['roles', 'role', 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role'];
/** OAuth joins scopes with spaces. In any other claim a space is part of a name. */
const SCOPE_CLAIMS = ['scope', 'scp', 'scopes', 'http://schemas.microsoft.com/identity/claims/scope'];
/** What Supabase, Hasura and PostgREST call someone who has not signed in. */
const VISITOR_ROLE = /^(anon|anonymous|web_anon)$/i;

/**
 * These differ between two tokens of one user, and grant nothing. A session's id, an address, and how strongly or
 * how lately a second factor was shown (`sid`, `ipaddr`, `acr`, `amr`, `fva`) can, so they are not here.
 */
const PER_TOKEN_CLAIMS = new Set([
  ...['iat', 'nbf', 'exp', 'jti'],
  ...['auth_time', 'nonce', 'at_hash', 'c_hash', 's_hash', 'rt_hash'], // OpenID Connect
  ...['uti', 'rh', 'aio', 'xms_ftd'], // Entra
  'origin_jti', // Cognito
]);

interface Found {
  readonly key: string;
  readonly value: unknown;
}

export function findClaim(within: unknown, path: ClaimPath): Found | undefined {
  const record = typeof within === 'string' ? parseJson(within) : within;
  if (typeof record !== 'object' || record === null) return undefined;
  const keys = typeof path === 'string' ? path.split('.') : path;
  // A claim that is named by a URL has dots of its own, so the longest key goes first.
  for (let taken = typeof path === 'string' ? keys.length : 1; taken > 0; taken--) {
    const key = keys.slice(0, taken).join('.');
    if (!Object.hasOwn(record, key)) continue;
    const value = (record as Claims)[key];
    if (taken === keys.length) return { key, value };
    const rest = keys.slice(taken);
    const found = findClaim(value, typeof path === 'string' ? rest.join('.') : rest);
    if (found) return found;
  }
  return undefined;
}

/** Where an issuer allows only strings as claims, an object comes as JSON text. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function readRoles(claims: Claims, paths: readonly ClaimPath[]): string[] {
  const roles = paths.flatMap((path) => {
    const found = findClaim(claims, path);
    const areScopes = typeof found?.value === 'string' && SCOPE_CLAIMS.includes(found.key);
    return areScopes ? (found.value.match(/[^ ]+/g) ?? []) : found?.value;
  });
  return [...new Set(roles.filter((role) => typeof role === 'string'))];
}

const ofVisitors = new WeakSet<Claims>();

/** Tells `isForVisitors` of roles that were read from a claim that it does not know. */
export function noteRoles(claims: Claims, roles: readonly string[]): void {
  if (areVisitorRoles(roles)) ofVisitors.add(claims);
}

/** Whether a token names nobody and has only a visitor's role, like the public key in a Supabase app's pages. */
export function isForVisitors(claims: unknown): boolean {
  if (!isRecord(claims) || claims.sub) return false;
  return ofVisitors.has(claims) || areVisitorRoles(readRoles(claims, ROLE_CLAIMS));
}

function areVisitorRoles(roles: readonly string[]): boolean {
  return roles.length > 0 && roles.every((role) => VISITOR_ROLE.test(role));
}

export function lastingClaims(claims: Claims): Claims {
  const lasting = { ...claims };
  for (const name of PER_TOKEN_CLAIMS) delete lasting[name];
  // Cognito's names a sign-in. Anyone else's may well be the event that a ticket admits to.
  if (claims.token_use !== undefined || claims.origin_jti !== undefined) delete lasting.event_id;
  return lasting;
}
