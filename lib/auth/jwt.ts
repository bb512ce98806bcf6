import { GraphQLError } from 'graphql';
import { errors, type JWTPayload, type JWTVerifyOptions } from 'jose';
import { type ClaimPath, noteRoles, readRoles, ROLE_CLAIMS } from './claims.js';
import { isText, optionError, textList, type JwtOptions } from './jwt-options.js';
import { leaveStartUpNotices, type Notice, withNotice } from './notices.js';
import { checkRequirements, readRequirements } from './required-claims.js';
import { type Authenticate, OtherSchemeError, type User } from './user.js';
import { KeySetVerifier } from './verifier-key-set.js';
import { publicKeyVerifier, secretVerifier } from './verifier-key.js';
import type { Verifier } from './verifier.js';

const KEY_OPTIONS = ['secret', 'publicKey', 'jwksUrl'] as const;
const OPTIONS: string[] = [
  ...KEY_OPTIONS,
  'issuer',
  'audience',
  'algorithms',
  'clockTolerance',
  'rolesClaim',
  'requiredClaims',
];
/** As in `Basic dXNlcg==`. A JWT has a dot before any space. */
const SCHEME = /^[a-z][\w-]*\s+\S/i;

/**
 * Makes an `authenticate` function for signed JSON Web Tokens. The user's `id` is the token's `sub`, and its
 * `claims` are the token's payload. A missing key or a wrong option throws here, at start-up.
 * A server takes a token for visitors (`role: "anon"` and no `sub`), or another scheme than `Bearer`, as anonymous.
 *
 * @example
 * createServer({ typeDefs, resolvers, authenticate: jwt({ secret: process.env.JWT_SECRET }) });
 */
export function jwt(options: JwtOptions): Authenticate {
  const verifier = verifierFor(options ?? {});
  const { clockTolerance = 0, rolesClaim } = options;
  if (!Number.isFinite(clockTolerance) || clockTolerance < 0) {
    throw optionError('clockTolerance', 'must be a number of seconds, 0 or more');
  }
  const path = [rolesClaim].flat();
  if (rolesClaim !== undefined && (path.length === 0 || !path.every(isText))) {
    throw optionError('rolesClaim', 'must name a claim, or list the keys of a path');
  }
  const requirements = readRequirements(options.requiredClaims);
  const algorithms = textList('algorithms', options.algorithms) ?? [...verifier.algorithms];
  const misfit = algorithms.find((algorithm) => !verifier.algorithms.includes(algorithm));
  if (misfit) {
    throw optionError(
      'algorithms',
      `has "${misfit}", but the key fits only ${verifier.algorithms.join(', ')}`,
    );
  }
  const checks: JWTVerifyOptions = {
    algorithms,
    clockTolerance,
    issuer: textList('issuer', options.issuer),
    audience: textList('audience', options.audience),
  };
  const roleClaims = rolesClaim ? [rolesClaim] : ROLE_CLAIMS;

  const authenticate: Authenticate = async (token) => {
    if (SCHEME.test(token)) throw new OtherSchemeError('Invalid token: it is not a bearer token');
    let claims: JWTPayload;
    try {
      claims = (await verifier.verify(token, checks)).payload;
      checkRequirements(claims, requirements);
    } catch (error) {
      throw refusalFor(error as Error);
    }
    return toUser(withNotice(claims, verifier.outage), roleClaims, clockTolerance);
  };
  const admitsAnyTenant = verifier instanceof KeySetVerifier && !checks.issuer && !checks.audience;
  leaveStartUpNotices(authenticate, admitsAnyTenant ? [anyTenantNotice(verifier.shownUrl)] : []);
  return authenticate;
}

function anyTenantNotice(jwksUrl: string): Notice {
  const message =
    `jwt() has a "jwksUrl" but neither "issuer" nor "audience", so it admits the users of every tenant and ` +
    `application whose tokens are signed with the keys at ${jwksUrl}. Set both.`;
  return { details: { jwksUrl }, message };
}

function refusalFor(error: Error): Error {
  if (error instanceof GraphQLError) return error;
  // jose's errors carry the token's claims, which a logger would print.
  const refusal = new Error(`Invalid token: ${error.message}`);
  // Claims are checked after the signature, so this is the issuer's own token, and perhaps a wrong option.
  if (!(error instanceof errors.JWTClaimValidationFailed)) return refusal;
  const { claim, reason } = error;
  const isMissing = reason === 'missing';
  let message = `A signed token was refused: its claim "${claim}" ${isMissing ? 'is missing' : 'is not accepted'}.`;
  if (isMissing && claim === 'aud')
    message += ' For tokens without one, use "requiredClaims", not "audience".';
  return withNotice(refusal, { details: { claim }, message });
}

function toUser(claims: JWTPayload, roleClaims: readonly ClaimPath[], clockTolerance: number): User {
  // The standard wants a string, but some issuers write their numeric ids as they are.
  const id = Number.isSafeInteger(claims.sub) ? String(claims.sub) : claims.sub;
  if (id !== undefined && typeof id !== 'string') throw new Error('Invalid token: "sub" must be a string');
  const roles = readRoles(claims, roleClaims);
  if (!id) noteRoles(claims, roles);
  return {
    ...(id !== undefined && { id }),
    roles,
    claims,
    ...(claims.exp !== undefined && { expiresAt: (claims.exp + clockTolerance) * 1000 }),
  };
}

function verifierFor(options: JwtOptions): Verifier {
  if (typeof options !== 'object') throw new TypeError('jwt() takes an object, such as { secret }.');
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw optionError(unknown, `is unknown; the options are ${OPTIONS.join(', ')}`);
  const given = KEY_OPTIONS.filter((name) => options[name] !== undefined);
  if (given.length > 1) throw new TypeError(`jwt() takes one key, but got "${given.join('" and "')}".`);

  if (options.secret !== undefined) return secretVerifier(options.secret);
  if (options.publicKey !== undefined) return publicKeyVerifier(options.publicKey);
  if (options.jwksUrl !== undefined) return new KeySetVerifier(options.jwksUrl);
  const unset = KEY_OPTIONS.find((name) => name in options);
  if (unset) throw optionError(unset, 'is undefined; check that its environment variable is set');
  throw new TypeError('jwt() needs a key: "secret", "publicKey" or "jwksUrl".');
}
