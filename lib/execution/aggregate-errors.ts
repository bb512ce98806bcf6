import { asClientError, unlocated } from '../support/client-errors.js';
import { FieldError } from './field-error.js';

/** One field's error must not multiply a result without bound. */
const MAX_MEMBERS = 100;

/** Replaces each `AggregateError` that holds an error for the client by its members, at the same position. */
export function splitAggregates(errors: readonly unknown[]): unknown[] {
  return errors.flatMap((error) => {
    const field = FieldError.is(error) ? error : undefined;
    const members = membersToShow(field ? field.cause : error);
    if (members === undefined) return [error];
    return field ? members.map((member) => new FieldError(member, field.nodes, field.path)) : members;
  });
}

function membersToShow(thrown: unknown): unknown[] | undefined {
  try {
    if (!(unlocated(thrown) instanceof AggregateError)) return undefined;
    const members: unknown[] = [];
    collectMembers(thrown, members, new Set());
    return members.some((member) => asClientError(unlocated(member))) ? members : undefined;
  } catch {
    // The formatter reports a value that throws when it is read.
    return undefined;
  }
}

function collectMembers(thrown: unknown, members: unknown[], seen: Set<AggregateError>): void {
  const error = unlocated(thrown);
  if (!(error instanceof AggregateError)) {
    members.push(thrown);
    return;
  }
  if (seen.has(error)) return;
  seen.add(error);
  for (const member of error.errors) {
    if (members.length === MAX_MEMBERS) return;
    collectMembers(member, members, seen);
  }
}
