import { GraphQLError } from 'graphql';
import type { JWTPayload, JWTVerifyOptions } from 'jose';
import { isText, optionError, textList, type JwtOptions } from './jwt-options.js';
import type { Authenticate, User } from './user.js';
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
];
const ROLE_CLAIMS = ['roles', 'role', 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role'];

/**
 * Makes an `authenticate` function for signed JSON Web Tokens. The user's `id` is the token's `sub`, and its
 * `claims` are the token's payload. A missing key or a wrong option throws here, at start-up.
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
  if (rolesClaim !== undefined && !isText(rolesClaim)) throw optionError('rolesClaim', 'must name a claim');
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

  return async (token) => {
    const { payload } = await verifier.verify(token, checks).catch((error: Error) => {
      // jose's errors carry the token's claims, which a logger would print.
      throw error instanceof GraphQLError ? error : new Error(`Invalid token: ${error.message}`);
    });
    return toUser(payload, roleClaims, clockTolerance);
  };
}

function toUser(claims: JWTPayload, roleClaims: readonly string[], clockTolerance: number): User {
  // The standard wants a string, but some issuers write their numeric ids as they are.
  const id = Number.isSafeInteger(claims.sub) ? String(claims.sub) : claims.sub;
  if (id !== undefined && typeof id !== 'string') throw new Error('Invalid token: "sub" must be a string');
  const roles = roleClaims.flatMap((name) => readClaim(claims, name));
  return {
    ...(id !== undefined && { id }),
    roles: [...new Set(roles.filter((role) => typeof role === 'string'))],
    claims,
    ...(claims.exp !== undefined && { expiresAt: (claims.exp + clockTolerance) * 1000 }),
  };
}

function readClaim(claims: JWTPayload, name: string): unknown {
  // Claims named by a URL have dots of their own, so the whole name goes first.
  if (Object.hasOwn(claims, name)) return claims[name];
  let value: unknown = claims;
  for (const key of name.split('.')) {
    if (typeof value !== 'object' || value === null) return undefined;
    value = (value as JWTPayload)[key];
  }
  return value;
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
