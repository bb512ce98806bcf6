import type { Timer } from '../../support/timers.js';
import { MemberTable } from './member-table.js';
import { type Changes, inParts, type Message, type Row, sizeOf, type Snapshot } from './messages.js';
import { type NodeOptions, send } from './node.js';

/** One answer is enough, so all nodes but one wait for a step or two, and keep quiet if they hear an answer. */
const ANSWER_STEP_MS = 60;
const MAX_ANSWER_STEPS = 2;

/** Answers other nodes' requests for one topic's table. */
export class SnapshotSender {
  /** By the node that asked. */
  readonly #due = new Map<string, { readonly id: number; readonly timer: Timer }>();

  constructor(
    private readonly node: NodeOptions,
    private readonly brokerTopic: string,
  ) {}

  /** Must be called as the request is heard, since the asker applies every later change itself. */
  answer(to: string, id: number, table: MemberTable, isRestoring: boolean): void {
    const { clock, id: self } = this.node;
    const rows = table.rows(clock.now());
    const header = {
      type: 'snapshot',
      to,
      id,
      revision: table.revision,
      isRestoring,
      total: rows.length,
    } as const;
    const holders = [...table.nodes.keys()].filter((node) => node !== to).sort();
    const rank = holders.includes(self) ? holders.indexOf(self) : holders.length;
    const timer = clock.after(Math.min(rank, MAX_ANSWER_STEPS) * ANSWER_STEP_MS, () => {
      this.#due.delete(to);
      void this.#send(header, rows);
    });
    this.#due.get(to)?.timer.cancel();
    this.#due.set(to, { id, timer });
  }

  onAnswered({ to, id }: Snapshot): void {
    const due = this.#due.get(to);
    if (due?.id !== id) return;
    due.timer.cancel();
    this.#due.delete(to);
  }

  cancel(): void {
    for (const { timer } of this.#due.values()) timer.cancel();
    this.#due.clear();
  }

  async #send(header: Omit<Snapshot, 'rows'>, rows: readonly Row[]): Promise<void> {
    for (const part of inParts(rows)) {
      const wasSent = await send(this.node, this.brokerTopic, { ...header, rows: part });
      if (!wasSent) return;
    }
  }
}

/** Gathers the answer to this node's request, and the changes that come after the request. */
export class SnapshotReceiver {
  bytes = 0;
  /** Of `bytes`, what the changes take. */
  changeBytes = 0;
  /** The first node to answer. Parts from others are skipped. */
  sender: string | undefined;
  readonly #rows: Row[] = [];
  readonly #changes: Message<Changes>[] = [];

  keep(message: Message<Changes>): void {
    const bytes = message.changes.reduce((sum, change) => sum + sizeOf(change), 0);
    this.#changes.push(message);
    this.bytes += bytes;
    this.changeBytes += bytes;
  }

  /** Gives the present table, once the last part has come. */
  add(part: Message<Snapshot>, now: number): MemberTable | undefined {
    this.sender ??= part.node;
    if (part.node !== this.sender) return undefined;
    for (const row of part.rows) {
      this.#rows.push(row);
      this.bytes += sizeOf(row);
    }
    if (this.#rows.length < part.total) return undefined;
    const table = new MemberTable(part.revision, this.#rows, now);
    for (const { node, grace, changes } of this.#changes)
      for (const change of changes) table.apply(change, { node, grace, now });
    return table;
  }
}
