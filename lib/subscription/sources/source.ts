import type { PubSubSource } from '../../pubsub/source.js';
import type { TopicReaders } from '../../pubsub/topic-readers.js';

/** Decides when a subscription executes, and starts one delivery at a time. */
export interface SubscriptionSource {
  start(): void;
  /** The user's rights have changed, and `subscribe` has returned `next`. Says whether this source can stand in for it. */
  canFollow(next: PubSubSource): boolean;
  /** Goes on as `next` would, and frees `next`. The subscriber has been admitted with its options. */
  follow(next: PubSubSource): void;
  close(): void;
}

export function haveSameTopics({ hub, topics }: TopicReaders, next: PubSubSource): boolean {
  return (
    hub === next.hub &&
    topics.length === next.topics.length &&
    topics.every((topic, index) => topic === next.topics[index])
  );
}
