import { type MemberTable, remembered } from './member-table.js';
import type { Change, Profile } from './messages.js';

/** A subscriber that has lost its access will not be back, so its member gets no grace. */
export type LeaveCause = 'ended' | 'revoked';

interface Holding {
  count: number;
  /** The member as it was in a table that has since been lost. */
  memory: Profile | undefined;
}

/** The subscriptions that this node has in one topic. They are the truth, and the table is corrected to match them. */
export class LocalMembers {
  readonly #held = new Map<string, Holding>();
  /** The keys for which the table may be wrong. */
  readonly #doubtful = new Set<string>();
  /** Of those, the keys whose latest subscription to end has lost its access. */
  readonly #revoked = new Set<string>();

  constructor(private readonly node: string) {}

  get isEmpty(): boolean {
    return this.#held.size === 0;
  }

  /** The table has taken a join. */
  add(key: string): void {
    const holding = this.#held.get(key) ?? { count: 0, memory: undefined };
    holding.count++;
    this.#held.set(key, holding);
  }

  remove(key: string, cause: LeaveCause): void {
    const holding = this.#held.get(key);
    if (holding && holding.count > 1) holding.count--;
    else this.#held.delete(key);
    if (cause === 'revoked') this.#revoked.add(key);
    else this.#revoked.delete(key);
    this.#doubtful.add(key);
  }

  doubt(keys: Iterable<string>): void {
    for (const key of keys) this.#doubtful.add(key);
  }

  /** Keeps what a table knows of these members, before it is replaced or they are dropped from it. */
  remember(table: MemberTable): void {
    for (const [key, holding] of this.#held) {
      const profile = table.profileOf(key);
      if (profile && profile.revision >= (holding.memory?.revision ?? 0)) holding.memory = profile;
      this.#doubtful.add(key);
    }
  }

  /** Gives the changes for one doubtful key after another. A key that is not pulled stays doubtful. */
  *takeCorrections(table: MemberTable): Generator<Change[]> {
    for (const key of this.#doubtful) {
      this.#doubtful.delete(key);
      const { count = 0, memory } = this.#held.get(key) ?? {};
      const cause = this.#revoked.delete(key) && ({ revoked: true } as const);
      const changes: Change[] = [];
      if (memory && memory.revision > (table.profileOf(key)?.revision ?? -1))
        changes.push({ op: 'restore', ...remembered(memory, 0) });
      if (count !== table.countOf(key, this.node)) changes.push({ op: 'count', key, count, ...cause });
      yield changes;
    }
  }
}
