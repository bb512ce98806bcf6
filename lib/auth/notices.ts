import type { GraphQLError } from 'graphql';

// `jwt()` has no logger, and an application may wrap it in a function of its own. So what it has to tell the
// operator rides on what gets through: its errors, and the claims of its users.

/** A line for the log. It holds nothing of a token. */
export interface Notice {
  readonly details: object;
  readonly message: string;
}

const MAX_UNCLAIMED = 16;

const notices = new WeakMap<object, Notice>();
const unclaimed = new Set<Notice>();

export function withNotice<T extends object>(carrier: T, notice: Notice | undefined): T {
  if (notice) notices.set(carrier, notice);
  return carrier;
}

export function noticeOn(carrier: object): Notice | undefined {
  return notices.get(carrier);
}

/** Looks also at the error that an application has wrapped in its own. */
export function noticeOnError(error: unknown): Notice | undefined {
  if (!(error instanceof Error)) return undefined;
  const inner = (error as GraphQLError).originalError ?? error.cause;
  return notices.get(error) ?? (inner instanceof Error ? notices.get(inner) : undefined);
}

const atStartUp = new WeakMap<object, readonly Notice[]>();

export function leaveStartUpNotices(authenticate: object, left: readonly Notice[]): void {
  atStartUp.set(authenticate, left);
  for (const notice of left) if (unclaimed.size < MAX_UNCLAIMED) unclaimed.add(notice);
}

/** A function of the application's may call any `jwt()`, so it gets the notices that no server has taken. */
export function takeStartUpNotices(authenticate: object): readonly Notice[] {
  const taken = atStartUp.get(authenticate) ?? [...unclaimed];
  for (const notice of taken) unclaimed.delete(notice);
  return taken;
}
