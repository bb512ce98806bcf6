import type { Timer } from '../../support/timers.js';
import { inParts, NODES_TOPIC, type Remembered, sizeOf } from './messages.js';
import { type NodeOptions, send } from './node.js';

/** The most that a closing node hands over, and that a node keeps. Past it, members come back as new ones. */
const MAX_BYTES = 16 * 1024 * 1024;
const BYTES_PER_HANDOVER = 500;

interface Handover {
  readonly members: readonly Remembered[];
  readonly heardAt: number;
  readonly bytes: number;
  readonly timer: Timer;
}

/**
 * A closing node may be the only one that knows a topic's members, and cannot tell where they will come back. So it
 * hands them to all nodes, which keep them for their grace.
 */
export class Handovers {
  readonly #byTopic = new Map<string, Set<Handover>>();
  #bytes = 0;

  constructor(private readonly node: NodeOptions) {}

  get topics(): string[] {
    return [...this.#byTopic.keys()];
  }

  keep(topic: string, members: readonly Remembered[]): void {
    const { clock } = this.node;
    const bytes = bytesOf(topic, members);
    if (this.#bytes + bytes > MAX_BYTES) return;
    const grace = members.reduce((longest, member) => Math.max(longest, member.grace), 0);
    const timer = clock.after(grace, () => this.#forget(topic, handover));
    const handover = { members, heardAt: clock.now(), bytes, timer };
    this.#byTopic.set(topic, (this.#byTopic.get(topic) ?? new Set<Handover>()).add(handover));
    this.#charge(bytes);
  }

  /** The members with what is left of their grace. */
  take(topic: string): Remembered[] {
    return [...(this.#byTopic.get(topic) ?? [])].flatMap((handover) => {
      const passed = Math.floor(this.node.clock.now() - handover.heardAt);
      this.#forget(topic, handover);
      return handover.members.map((member) => ({ ...member, grace: member.grace - passed })).filter(hasGrace);
    });
  }

  /** Resolves once the broker has answered. */
  give(topics: Iterable<readonly [string, readonly Remembered[]]>): Promise<unknown> {
    const sent: Promise<boolean>[] = [];
    let room = MAX_BYTES;
    for (const [topic, all] of topics) {
      for (const members of inParts(all.filter(hasGrace))) {
        if (members.length === 0) continue;
        room -= bytesOf(topic, members);
        if (room >= 0) sent.push(send(this.node, NODES_TOPIC, { type: 'handover', topic, members }));
      }
    }
    return Promise.all(sent);
  }

  #forget(topic: string, handover: Handover): void {
    const kept = this.#byTopic.get(topic);
    handover.timer.cancel();
    kept?.delete(handover);
    if (kept?.size === 0) this.#byTopic.delete(topic);
    this.#charge(-handover.bytes);
  }

  #charge(bytes: number): void {
    this.#bytes += bytes;
    this.node.charge(bytes);
  }
}

function hasGrace({ grace }: Remembered): boolean {
  return grace > 0;
}

function bytesOf(topic: string, members: readonly Remembered[]): number {
  return members.reduce((sum, member) => sum + sizeOf(member), BYTES_PER_HANDOVER + topic.length);
}
