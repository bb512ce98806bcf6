import { getHeapStatistics } from 'node:v8';
import type { TopicListener } from '../../broker/broker.js';
import { ArgumentLimitError } from '../../support/error-codes.js';
import { closedError } from '../errors.js';
import { type InternalListener, InternalTopic } from '../internal-topic.js';
import type { Timer } from '../../support/timers.js';
import { FailureDetector } from './failure-detector.js';
import { Handovers } from './handovers.js';
import { type Member, stateTooLarge } from './member.js';
import { type Outcome, remembered } from './member-table.js';
import { Membership } from './membership.js';
import { type Change, NODES_TOPIC, type Remembered } from './messages.js';
import { type NodeOptions, receive } from './node.js';
import { PresenceTopic } from './presence-topic.js';

/** What all topics together may take before this node refuses further calls. */
const MAX_BYTES = getHeapStatistics().heap_size_limit / 4;
/** A topic with no subscriber stays open this long after a call, so that a run of calls needs only one snapshot. */
const LINGER_MS = 1000;

/** Presence on one node. Its arguments have been checked. */
export class Tracker implements InternalListener {
  readonly #node: NodeOptions;
  readonly #topics = new Map<string, PresenceTopic>();
  readonly #lingering = new Map<PresenceTopic, Timer>();
  readonly #nodesTopic: InternalTopic;
  readonly #detector: FailureDetector;
  readonly #handovers: Handovers;
  #bytes = 0;
  #isClosed = false;

  constructor(
    options: NodeOptions,
    private readonly maxBytes = MAX_BYTES,
  ) {
    const charge = (bytes: number): void => {
      this.#bytes += bytes;
      options.charge(bytes);
    };
    this.#node = { ...options, charge };
    this.#handovers = new Handovers(this.#node);
    this.#detector = new FailureDetector(
      this.#node,
      () => new Set([...this.#topics.values()].flatMap(({ table }) => [...table.nodes.keys()])),
      (node) => this.#drop(node),
    );
    this.#nodesTopic = new InternalTopic(options.broker, NODES_TOPIC, this, options.clock);
    if (options.hasPeers) this.#nodesTopic.join();
  }

  /** As a broker's `subscribe`. Each event says that the topic's members have changed. */
  subscribe(name: string, log: TopicListener): void {
    this.#open(name).list.watch(log);
  }

  unsubscribe(name: string): void {
    const topic = this.#topics.get(name);
    topic?.list.watch(undefined);
    topic?.stepSoon();
  }

  /** What a topic's subscribers see now. */
  list(name: string): Member[] {
    return this.#topics.get(name)?.list.members ?? [];
  }

  /** The caller has asked `checkRoom`. */
  join(name: string, key: string, state: string): Membership {
    return new Membership(this.#open(name), { op: 'join', key, since: this.#node.clock.wallTime(), state });
  }

  async set(name: string, key: string, state: string): Promise<boolean> {
    const outcome = await this.#request(name, { op: 'set', key, state }, (outcome) => outcome);
    if (outcome === 'too-large') throw stateTooLarge();
    return outcome === 'done';
  }

  async members(name: string): Promise<Member[]> {
    const list = this.#topics.get(name)?.list;
    if (list?.isWatched && list.isKnown) return list.members;
    return this.#request(name, undefined, () => this.list(name));
  }

  /** Other nodes' changes are never refused, since all tables must stay equal. Each node bounds its own. */
  checkRoom(): void {
    if (this.#bytes > this.maxBytes)
      throw new ArgumentLimitError('Presence holds as many members and topics as this node has memory for.');
  }

  /** Resolves once the broker has the last messages. The lists stay, for executions that are about to start. */
  close(): Promise<unknown> {
    const orphans = this.#handovers.topics.map((name): [string, Remembered[]] => [
      name,
      this.#handovers.take(name),
    ]);
    if (this.#node.hasPeers) for (const [name, topic] of this.#topics) orphans.push([name, topic.orphans()]);
    const released = [...this.#topics.values()].map((topic) => topic.close());
    this.#isClosed = true;
    for (const timer of this.#lingering.values()) timer.cancel();
    this.#detector.stop();
    this.#nodesTopic.close();
    return Promise.all([...released, this.#handovers.give(orphans)]);
  }

  onJoined(): void {}

  onGap(): void {
    this.#detector.forgive();
  }

  onEvent(event: unknown): void {
    const message = this.#isClosed ? undefined : receive(this.#node, event);
    if (message?.type === 'heartbeat') this.#detector.onHeartbeat(message.node, message.interval);
    if (message?.type !== 'handover') return;
    const topic = this.#topics.get(message.topic);
    // With the lowest revision, a member that was handed over never replaces one that is there.
    const members = message.members.map((member) => remembered({ ...member, revision: 0 }, member.grace));
    if (topic) topic.restore(members);
    else this.#handovers.keep(message.topic, members);
  }

  #request<T>(name: string, change: Change | undefined, read: (outcome: Outcome) => T): Promise<T> {
    this.checkRoom();
    const topic = this.#open(name);
    return new Promise((resolve, fail) => {
      const settle = (outcome: Outcome): void => {
        if (this.#node.hasPeers && !topic.list.isWatched) this.#linger(topic);
        resolve(read(outcome));
      };
      topic.request({ change, settle, fail });
    });
  }

  #open(name: string): PresenceTopic {
    if (this.#isClosed) throw closedError();
    const known = this.#topics.get(name);
    if (known) return known;
    const topic: PresenceTopic = new PresenceTopic(this.#node, name, () => this.#retire(topic));
    this.#topics.set(name, topic);
    if (this.#node.hasPeers) this.#detector.start();
    topic.restore(this.#handovers.take(name));
    return topic;
  }

  #linger(topic: PresenceTopic): void {
    const end = (): void => {
      this.#lingering.delete(topic);
      topic.stepSoon();
    };
    this.#lingering.get(topic)?.cancel();
    this.#lingering.set(topic, this.#node.clock.after(LINGER_MS, end));
  }

  #retire(topic: PresenceTopic): void {
    if (this.#lingering.has(topic)) return;
    this.#topics.delete(topic.name);
    void topic.close();
    if (this.#topics.size === 0) this.#detector.stop();
  }

  #drop(node: string): void {
    for (const topic of this.#topics.values()) if (topic.table.nodes.has(node)) topic.drop(node);
  }
}
