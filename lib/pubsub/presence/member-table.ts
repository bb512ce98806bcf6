import { MAX_MEMBERS, type Member, mergeState, readState } from './member.js';
import type { Change, Profile, Remembered, Row } from './messages.js';

/** What a member takes on the heap, here and among the local members, besides its text. */
const BYTES_PER_MEMBER = 600;
/** A state is kept as text and as an object. */
const BYTES_PER_STATE_BYTE = 4;

export type Outcome = 'done' | 'absent' | 'full' | 'too-large';

/** Never changed, so that a copy of the list is a snapshot. */
interface Entry extends Omit<Row, 'grace'> {
  /** When its grace ends, by this node's clock. Only this differs from node to node. */
  readonly dueAt: number;
}

/** Who sent a change, and when a grace that it starts would end. */
export interface Origin {
  readonly node: string;
  readonly grace: number;
  readonly now: number;
}

const members = new WeakMap<Entry, Member>();

/**
 * One topic's members. What a change does depends on the table and the change alone, never on a clock. So all nodes
 * that apply the broker's changes in the broker's order have the same table, and the same outcomes.
 */
export class MemberTable {
  bytes = 0;
  /** No grace ends before this time. */
  soonestDueAt = Infinity;
  /** The nodes that have subscriptions, each with its number of keys. */
  readonly nodes = new Map<string, number>();
  readonly #entries = new Map<string, Entry>();
  #list: readonly Member[] | undefined;

  constructor(
    public revision: number,
    rows: readonly Row[] = [],
    now = 0,
  ) {
    for (const { key, since, state, revision, counts, leftAt, grace } of rows)
      this.#put({ key, since, state, revision, counts, leftAt, dueAt: now + grace });
  }

  /** By `since`, then by `key`. A member that has not changed is the same object as before. */
  get list(): readonly Member[] {
    this.#list ??= Array.from(this.#entries.values(), memberOf).sort(
      (a, b) => a.since - b.since || (a.key < b.key ? -1 : 1),
    );
    return this.#list;
  }

  get size(): number {
    return this.#entries.size;
  }

  profileOf(key: string): Profile | undefined {
    return this.#entries.get(key);
  }

  countOf(key: string, node: string): number {
    return countOn(node, this.#entries.get(key));
  }

  keysOn(node: string): string[] {
    return this.#entriesOn(node).map(({ key }) => key);
  }

  rows(now: number): Row[] {
    return Array.from(this.#entries.values(), ({ dueAt, ...row }) => ({
      ...row,
      grace: row.counts.length > 0 ? 0 : Math.max(0, Math.ceil(dueAt - now)),
    }));
  }

  /** Every member, as if all subscriptions ended now. */
  remember(now: number, grace: number): Remembered[] {
    return this.rows(now).map((row) => remembered(row, row.counts.length > 0 ? grace : row.grace));
  }

  /** The changes that would remove the members whose grace is over. */
  takeOverdue(now: number): Change[] {
    const overdue: Change[] = [];
    this.soonestDueAt = Infinity;
    for (const { key, counts, leftAt, dueAt } of this.#entries.values()) {
      if (counts.length > 0) continue;
      if (dueAt <= now) overdue.push({ op: 'expire', key, leftAt });
      else this.soonestDueAt = Math.min(this.soonestDueAt, dueAt);
    }
    return overdue;
  }

  apply(change: Change, origin: Origin): Outcome {
    if (change.op === 'drop' || change.op === 'release') {
      const leaver = change.op === 'drop' ? { ...origin, node: change.node, grace: 0 } : origin;
      for (const entry of this.#entriesOn(leaver.node)) this.#setCount(entry, 0, leaver);
      return 'done';
    }
    const entry = this.#entries.get(change.key);
    if (change.op === 'restore') return this.#restore(entry, change, origin);
    if (entry === undefined) return change.op === 'join' ? this.#add(change, origin) : 'absent';
    if (change.op === 'count')
      this.#setCount(entry, change.count, change.revoked ? { ...origin, grace: 0 } : origin);
    else if (change.op !== 'expire') return this.#merge(entry, change.state, change.op === 'join', origin);
    else if (entry.counts.length === 0 && entry.leftAt === change.leftAt) this.#remove(entry);
    return 'done';
  }

  #add({ key, since, state }: Omit<Profile, 'revision'>, { node }: Origin): Outcome {
    if (this.#entries.size >= MAX_MEMBERS) return 'full';
    this.revision++;
    this.#put({ key, since, state, revision: this.revision, counts: [[node, 1]], leftAt: 0, dueAt: 0 });
    return 'done';
  }

  #merge(entry: Entry, patch: string, isJoin: boolean, origin: Origin): Outcome {
    const state = mergeState(entry.state, patch);
    if (state === undefined) return 'too-large';
    this.revision++;
    const merged = { ...entry, state, revision: this.revision };
    if (isJoin) this.#setCount(merged, countOn(origin.node, entry) + 1, origin);
    else this.#put(merged);
    return 'done';
  }

  /** A full table takes the member too, since it was let in before. */
  #restore(entry: Entry | undefined, memory: Remembered, { now }: Origin): Outcome {
    if (entry && entry.revision >= memory.revision) return 'done';
    const { key, since, state, revision, grace } = memory;
    this.revision = Math.max(this.revision, revision) + 1;
    const rest = entry ?? { counts: [], leftAt: this.revision, dueAt: now + grace };
    this.#put({ ...rest, key, since, state, revision });
    return 'done';
  }

  #setCount(entry: Entry, count: number, { node, grace, now }: Origin): void {
    if (count === countOn(node, entry)) return;
    const counts = entry.counts.filter(([other]) => other !== node);
    if (count > 0) counts.push([node, count]);
    this.revision++;
    if (counts.length > 0) this.#put({ ...entry, counts });
    else if (grace > 0) this.#put({ ...entry, counts, leftAt: this.revision, dueAt: now + grace });
    else this.#remove(entry);
  }

  #entriesOn(node: string): Entry[] {
    if (!this.nodes.has(node)) return [];
    return [...this.#entries.values()].filter((entry) => countOn(node, entry) > 0);
  }

  #put(entry: Entry): void {
    this.#account(this.#entries.get(entry.key), -1);
    this.#account(entry, 1);
    this.#entries.set(entry.key, entry);
    if (entry.counts.length === 0) this.soonestDueAt = Math.min(this.soonestDueAt, entry.dueAt);
  }

  #remove({ key }: Entry): void {
    this.#account(this.#entries.get(key), -1);
    this.#entries.delete(key);
  }

  #account(entry: Entry | undefined, sign: 1 | -1): void {
    if (entry === undefined) return;
    this.#list = undefined;
    this.bytes += sign * heapBytesOf(entry);
    for (const [node] of entry.counts) {
      const keys = (this.nodes.get(node) ?? 0) + sign;
      if (keys > 0) this.nodes.set(node, keys);
      else this.nodes.delete(node);
    }
  }
}

export function heapBytesOf({ key, state }: Pick<Profile, 'key' | 'state'>): number {
  return BYTES_PER_MEMBER + 2 * key.length + BYTES_PER_STATE_BYTE * state.length;
}

export function remembered({ key, since, state, revision }: Profile, grace: number): Remembered {
  return { key, since, state, revision, grace };
}

function countOn(node: string, entry: Entry | undefined): number {
  return entry?.counts.find(([other]) => other === node)?.[1] ?? 0;
}

function memberOf(entry: Entry): Member {
  const known = members.get(entry);
  if (known) return known;
  const count = entry.counts.reduce((sum, [, onNode]) => sum + onNode, 0);
  const member = Object.freeze({ key: entry.key, state: readState(entry.state), count, since: entry.since });
  members.set(entry, member);
  return member;
}
