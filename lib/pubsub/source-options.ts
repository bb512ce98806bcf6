import type { PresenceCall } from './presence/attendance.js';

export type Filter = (event: unknown, context: unknown, topic: string | undefined) => unknown;
export type Snapshot = (context: unknown) => unknown;
export type Latest = boolean | ((event: unknown) => unknown);

/** What a subscriber makes of its topics' events. */
export interface SourceOptions {
  /** `log` delivers each event. `snapshot` delivers the state first. To `live`, an event only says that the state changed. */
  readonly kind: 'log' | 'snapshot' | 'live';
  readonly filter?: Filter | undefined;
  /** For `snapshot`. */
  readonly snapshot?: Snapshot | undefined;
  /** For `log` and `snapshot`. */
  readonly latest?: Latest | undefined;
  /** For `live`: the least time between the starts of two executions, in milliseconds. */
  readonly throttle?: number | undefined;
  /** For `live`: whether a new subscriber's first result waits for the group's throttle too. */
  readonly throttlesJoiners?: boolean;
  /** For `live`: makes a topic's members the parent of each execution. */
  readonly presence?: PresenceCall;
}

export const EVERY_EVENT: SourceOptions = { kind: 'log' };
