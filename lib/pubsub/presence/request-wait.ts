import type { TopicHead } from '../../broker/broker.js';
import { readMessage } from './messages.js';
import type { NodeOptions } from './node.js';

/** How long other nodes get to answer, besides two round trips to the broker. */
const ANSWER_TIME_MS = 250;
/** They get this much longer if the topic looks occupied, since a busy node answers late. */
const OCCUPIED_TIME_MS = 1250;

/**
 * What a node learns while it waits for a topic's table. Nobody knows who else listens to a topic, so only silence
 * says that the node must reset it. A needless reset loses nothing, but shows a newcomer a list that is too short.
 */
export class RequestWait {
  answerTime = ANSWER_TIME_MS;
  /** Another node waits too, and has members to restore. */
  anotherRemembers = false;
  #looksOccupied = false;
  /** Another node waits too, and its id is lower. One reset is enough, so that node goes first. */
  #hasRival = false;

  constructor(private readonly node: NodeOptions) {}

  /** A broker with history keeps a topic's offset after its last listener has left, and that listener's last word. */
  async lookAt(brokerTopic: string, { epoch, offset }: TopicHead): Promise<void> {
    this.#looksOccupied = offset > 0;
    if (!this.#looksOccupied) return;
    try {
      const last = await this.node.broker.read(brokerTopic, epoch, offset - 1, offset);
      if (readMessage(last?.[0])?.type === 'vacant') this.#looksOccupied = false;
    } catch {
      // The node then only waits longer.
    }
  }

  onOwnRequest(roundTrip: number): void {
    this.answerTime = ANSWER_TIME_MS + 2 * roundTrip;
  }

  onOtherRequest(asker: string, remembers: boolean): void {
    this.anotherRemembers ||= remembers;
    this.#hasRival ||= asker < this.node.id;
  }

  /** How much longer to wait once `answerTime` has passed. */
  get extraTime(): number {
    if (this.#looksOccupied && !this.anotherRemembers) return OCCUPIED_TIME_MS;
    return this.#hasRival ? this.answerTime : 0;
  }
}
