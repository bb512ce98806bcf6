import type { Timer } from '../../support/timers.js';
import { NODES_TOPIC } from './messages.js';
import { type NodeOptions, send } from './node.js';

const HEARTBEATS_PER_TIMEOUT = 5;
/** One less than a whole time-out, which leaves time to tell the other nodes. */
const MISSED_WHEN_DEAD = 4;

interface Peer {
  readonly interval: number;
  /** How many of this node's own heartbeats have come back since the peer's last. */
  missed: number;
}

/**
 * Tells which nodes are dead. It measures silence in this node's own heartbeats, as the broker delivers them. So
 * neither an outage nor a stall of this process makes a peer look dead, and no clock is compared.
 */
export class FailureDetector {
  readonly #interval: number;
  readonly #peers = new Map<string, Peer>();
  #timer: Timer | undefined;
  #lastEchoAt = -Infinity;

  /** `holders` gives the nodes that have members here. `onDead` is called again for as long as a dead one is among them. */
  constructor(
    private readonly node: NodeOptions,
    private readonly holders: () => ReadonlySet<string>,
    private readonly onDead: (node: string) => void,
  ) {
    this.#interval = node.nodeTimeout / HEARTBEATS_PER_TIMEOUT;
  }

  /** Does nothing if it is running. */
  start(): void {
    if (this.#timer === undefined) this.#beat();
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.forgive();
  }

  /** Heartbeats may have been missed, so all silence so far counts for nothing. */
  forgive(): void {
    this.#peers.clear();
  }

  onHeartbeat(node: string, interval: number): void {
    if (this.#timer === undefined) return;
    if (node === this.node.id) this.#onEcho();
    else this.#peers.set(node, { interval, missed: 0 });
  }

  #beat(): void {
    this.#timer = this.node.clock.after(this.#interval, () => this.#beat());
    void send(this.node, NODES_TOPIC, { type: 'heartbeat', interval: this.#interval });
  }

  #onEcho(): void {
    const now = this.node.clock.now();
    // Heartbeats that the broker has held up come back together, and count as one.
    if (now - this.#lastEchoAt < this.#interval / 2) return;
    this.#lastEchoAt = now;
    const holders = this.holders();
    for (const node of holders)
      if (node !== this.node.id && !this.#peers.has(node))
        this.#peers.set(node, { interval: this.#interval, missed: 0 });
    for (const [node, peer] of this.#peers) {
      peer.missed++;
      if (peer.missed * this.#interval < MISSED_WHEN_DEAD * peer.interval) continue;
      if (holders.has(node)) this.onDead(node);
      else this.#peers.delete(node);
    }
  }
}
