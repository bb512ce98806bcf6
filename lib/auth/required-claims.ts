import { errors } from 'jose';
import { isRecord } from '../../protocol/request-params.js';
import { type Claims, findClaim } from './claims.js';
import { isText, type JwtOptions, optionError } from './jwt-options.js';

/** By claim, the values that are accepted; undefined for any. */
type Requirements = ReadonlyMap<string, readonly unknown[] | undefined>;

export function readRequirements(option: JwtOptions['requiredClaims'] = []): Requirements {
  if (Array.isArray(option) && option.every(isText)) return new Map(option.map((name) => [name, undefined]));
  if (!isRecord(option)) {
    throw optionError('requiredClaims', 'must be a list of names, or an object of accepted values');
  }
  return new Map(
    Object.entries(option).map(([name, accepted]) => {
      const values = [accepted].flat();
      if (values.length > 0 && values.every(isComparable)) return [name, values];
      throw optionError('requiredClaims', `needs strings, numbers or booleans as the values of "${name}"`);
    }),
  );
}

function isComparable(value: unknown): boolean {
  return isText(value) || typeof value === 'boolean' || Number.isFinite(value);
}

/** Throws as jose does for the claims that it checks. */
export function checkRequirements(claims: Claims, requirements: Requirements): void {
  for (const [name, accepted] of requirements) {
    const value = findClaim(claims, name)?.value;
    if (value == null || value === '') {
      throw new errors.JWTClaimValidationFailed(`missing required "${name}" claim`, {}, name, 'missing');
    }
    if (accepted && ![value].flat().some((item) => accepted.includes(item))) {
      throw new errors.JWTClaimValidationFailed(`unexpected "${name}" claim value`, {}, name, 'check_failed');
    }
  }
}
