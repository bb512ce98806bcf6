import { deferred } from '../../support/maybe-promise.js';
import { Slices } from '../../support/slices.js';
import { type Partition, StoreUnavailableError } from './driver.js';
import type { PublishQueue } from './publish-queue.js';
import type { SequencerContext, TopicSequencer } from './topic-sequencer.js';

/** A restart of the store ends every topic. That goes in slices, so that subscribers can start over in between. */
const losses = new Slices(setImmediate);

/** Brings a page of topics in step with the store. The same steps start a topic, recover it and renew its lease. */
export async function syncTopics(
  page: readonly TopicSequencer[],
  context: SequencerContext,
  publishes: PublishQueue,
): Promise<void> {
  for (const topic of page) topic.mayHaveLease = true;
  const joining = page.filter((topic) => topic.stage === 'joining');
  const unheard = page.filter((topic) => !topic.isEnded && !topic.isListening);
  await Promise.all([findFloors(joining, context, publishes), listen(unheard, context.partition)]);

  const ready = page.filter(
    (topic) => topic.stage === 'started' || (topic.stage === 'joined' && topic.isListening),
  );
  await reconcile(ready, context);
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

async function reconcile(
  topics: readonly TopicSequencer[],
  { partition, node }: SequencerContext,
): Promise<void> {
  if (topics.length === 0) return;
  const offsets = topics.map((topic) => topic.deliveredOffset);
  const heads = await partition.renew(idsOf(topics));
  // A head can overtake its events. An event that is still absent after `catchUp` was missed.
  if (topics.some((topic, i) => topic.isBehind(heads[i]))) await partition.catchUp();
  for (const [i, topic] of topics.entries()) topic.reconcile(heads[i], offsets[i]);
  const broken = topics.filter((topic) => topic.stage === 'broken');
  if (broken.length > 0) await loseInSlices(broken, `${node.storeName} lost the topic`);
}

/** Topics that were subscribed in one turn end in one slice, since they may share a subscriber that starts over once. */
function loseInSlices(topics: readonly TopicSequencer[], reason: string): Promise<void> {
  const { promise, resolve } = deferred();
  let next = 0;
  losses.add({
    work(isOver) {
      while (next < topics.length) {
        const topic = topics[next];
        next++;
        topic.lose(reason);
        const endsTurn = next < topics.length && topics[next].subscribedInTurn !== topic.subscribedInTurn;
        if (endsTurn && isOver()) return false;
      }
      resolve();
      return true;
    },
  });
  return promise;
}

function idsOf(topics: readonly TopicSequencer[]): string[] {
  return topics.map((topic) => topic.id);
}
