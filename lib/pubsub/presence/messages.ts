import { isRecord } from '../../../protocol/request-params.js';
import { INTERNAL_PREFIX } from '../topic-names.js';

// What nodes tell each other about presence. It is plain JSON, so any broker can carry it. A later release may add
// fields, which this one ignores. A message of another version, type or operation is skipped whole.

export const VERSION = 1;
/** Each presence topic has a topic of the broker's, under this prefix. */
export const PRESENCE_PREFIX = `${INTERNAL_PREFIX}presence:`;
/** Carries heartbeats and handovers to all nodes. */
export const NODES_TOPIC = `${INTERNAL_PREFIX}presence-nodes`;
/** A longer list goes in several messages. */
export const MAX_MESSAGE_BYTES = 128 * 1024;
const BYTES_PER_ITEM = 100;

/** What a member is, wherever it is subscribed. */
export interface Profile {
  readonly key: string;
  readonly since: number;
  /** A JSON object, as text. */
  readonly state: string;
  /** The table's revision when the state last changed. Of two memories of a member, the higher one wins. */
  readonly revision: number;
}

/** A member that is kept for `grace` more milliseconds, unless it has a subscription by then. */
export interface Remembered extends Profile {
  readonly grace: number;
}

export interface Row extends Remembered {
  /** Each node that the member is subscribed on, with its number of subscriptions there. */
  readonly counts: readonly (readonly [node: string, count: number])[];
  /** The table's revision when the member last lost its last subscription. */
  readonly leftAt: number;
}

export type Change =
  /** One more subscription on the sender. `since` counts only for a new member. */
  | { readonly op: 'join'; readonly key: string; readonly since: number; readonly state: string }
  | { readonly op: 'set'; readonly key: string; readonly state: string }
  /** The member has exactly this many subscriptions on the sender. If access was `revoked`, it gets no grace. */
  | { readonly op: 'count'; readonly key: string; readonly count: number; readonly revoked?: true }
  /** The sender remembers a member that the table may have lost. */
  | ({ readonly op: 'restore' } & Remembered)
  /** The member's grace is over, unless it has been back since `leftAt`. */
  | { readonly op: 'expire'; readonly key: string; readonly leftAt: number }
  /** This node is dead, and its subscriptions end with no grace. */
  | { readonly op: 'drop'; readonly node: string }
  /** The sender is closing, and its subscriptions end. */
  | { readonly op: 'release' };

export interface Changes {
  readonly type: 'changes';
  readonly id: number;
  /** For the members that these changes leave with no subscription. */
  readonly grace: number;
  readonly changes: readonly Change[];
}

/** One part of the table, as it was when the request `id` of the node `to` was heard. */
export interface Snapshot {
  readonly type: 'snapshot';
  readonly to: string;
  readonly id: number;
  readonly revision: number;
  /** There has just been a reset, and members may still be missing. */
  readonly isRestoring: boolean;
  /** The rows of all parts together. */
  readonly total: number;
  readonly rows: readonly Row[];
}

export type Body =
  | Changes
  /** Asks for the table. `remembers` says that the sender has members to restore if nobody answers. */
  | { readonly type: 'request'; readonly id: number; readonly remembers: boolean }
  | Snapshot
  /** Nobody has answered a request, so every listener starts with an empty table. */
  | { readonly type: 'reset'; readonly revision: number; readonly remembers: boolean }
  /** The sender stops listening to a topic that has no members. */
  | { readonly type: 'vacant' }
  | { readonly type: 'heartbeat'; readonly interval: number }
  | { readonly type: 'handover'; readonly topic: string; readonly members: readonly Remembered[] };

export type Message<Of extends Body = Body> = Of & {
  readonly version: typeof VERSION;
  readonly node: string;
};

type Test = (value: unknown) => boolean;

const text: Test = (value) => typeof value === 'string';
const flag: Test = (value) => typeof value === 'boolean';
const number: Test = Number.isFinite;
const listOf = (test: Test) => (value: unknown) => Array.isArray(value) && value.every(test);
const pair: Test = (value) => Array.isArray(value) && text(value[0]) && number(value[1]);
const state: Test = (value) => {
  try {
    return text(value) && isRecord(JSON.parse(value as string));
  } catch {
    return false;
  }
};

function shape(fields: Record<string, Test>): Test {
  const tests = Object.entries(fields);
  return (value) => isRecord(value) && tests.every(([name, test]) => test(value[name]));
}

function union(tag: string, variants: Record<string, Record<string, Test>>): Test {
  const tests = new Map<unknown, Test>(
    Object.entries(variants).map(([name, fields]) => [name, shape(fields)]),
  );
  return (value) => isRecord(value) && tests.get(value[tag])?.(value) === true;
}

const remembered = { key: text, since: number, state, revision: number, grace: number };
const change = union('op', {
  join: { key: text, since: number, state },
  set: { key: text, state },
  count: { key: text, count: number },
  restore: remembered,
  expire: { key: text, leftAt: number },
  drop: { node: text },
  release: {},
});
const row = shape({ ...remembered, counts: listOf(pair), leftAt: number });
const isBody = union('type', {
  changes: { id: number, grace: number, changes: listOf(change) },
  request: { id: number, remembers: flag },
  snapshot: { to: text, id: number, revision: number, isRestoring: flag, total: number, rows: listOf(row) },
  reset: { revision: number, remembers: flag },
  vacant: {},
  heartbeat: { interval: number },
  handover: { topic: text, members: listOf(shape(remembered)) },
});

/** Undefined for a message that this release cannot read. */
export function readMessage(event: unknown): Message | undefined {
  const isKnown = isRecord(event) && event.version === VERSION && text(event.node) && isBody(event);
  return isKnown ? (event as unknown as Message) : undefined;
}

/** About what an item adds to a message. */
export function sizeOf(item: Change | Profile): number {
  return BYTES_PER_ITEM + ('key' in item ? item.key.length : 0) + ('state' in item ? item.state.length : 0);
}

/** Splits a list into parts that each fit a message. An empty list is one part. */
export function inParts<Item extends Profile>(items: readonly Item[]): Item[][] {
  const parts: Item[][] = [[]];
  let bytes = 0;
  for (const item of items) {
    if (bytes >= MAX_MESSAGE_BYTES) {
      parts.push([]);
      bytes = 0;
    }
    parts[parts.length - 1].push(item);
    bytes += sizeOf(item);
  }
  return parts;
}
