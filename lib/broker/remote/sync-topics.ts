import { type Partition, StoreUnavailableError } from './driver.js';
import type { PublishQueue } from './publish-queue.js';
import type { SequencerContext, TopicSequencer } from './topic-sequencer.js';

/** Brings a page of topics in step with the store. The same steps start a topic, recover it and renew its lease. */
export async function syncTopics(
  page: readonly TopicSequencer[],
  context: SequencerContext,
  publishes: PublishQueue,
): Promise<void> {
  const joining = page.filter((topic) => topic.stage === 'joining');
  const unheard = page.filter((topic) => !topic.isEnded && !topic.isListening);
  await Promise.all([findFloors(joining, context, publishes), listen(unheard, context.partition)]);

  const ready = page.filter(
    (topic) => topic.stage === 'started' || (topic.stage === 'joined' && topic.isListening),
  );
  await reconcile(ready, context.partition);
}

async function findFloors(
  topics: readonly TopicSequencer[],
  { partition, node }: SequencerContext,
  publishes: PublishQueue,
): Promise<void> {
  if (topics.length === 0) return;
  // What this node published before it subscribed must be numbered first.
  publishes.flush();
  const floors = await (node.hasHistory ? partition.join(topics) : partition.renew(idsOf(topics)));
  for (const [i, topic] of topics.entries()) topic.setFloor(floors[i]);
}

async function listen(topics: readonly TopicSequencer[], partition: Partition): Promise<void> {
  if (topics.length === 0) return;
  try {
    await partition.listen(idsOf(topics));
    for (const topic of topics) topic.isListening = true;
  } catch (error) {
    // A store may take commands while it cannot send events, and the leases are then still worth renewing.
    if (error instanceof StoreUnavailableError) return;
    for (const topic of topics) topic.lose((error as Error).message);
  }
}

async function reconcile(topics: readonly TopicSequencer[], partition: Partition): Promise<void> {
  if (topics.length === 0) return;
  const offsets = topics.map((topic) => topic.deliveredOffset);
  const heads = await partition.renew(idsOf(topics));
  // A head can overtake its events. An event that is still absent after `catchUp` was missed.
  if (topics.some((topic, i) => topic.isBehind(heads[i]))) await partition.catchUp();
  for (const [i, topic] of topics.entries()) topic.reconcile(heads[i], offsets[i]);
}

function idsOf(topics: readonly TopicSequencer[]): string[] {
  return topics.map((topic) => topic.id);
}
