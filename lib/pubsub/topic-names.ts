import { ArgumentLimitError } from '../support/error-codes.js';

const MAX_TOPICS = 100;
const MAX_TOPIC_LENGTH = 2048;
/** Starts the names of the topics that the pub/sub itself uses. No name of an application's may start with it. */
export const INTERNAL_PREFIX = '__molinillo:';

/** Throws unless an application may use this name. */
export function checkTopic(topic: unknown): asserts topic is string {
  if (typeof topic !== 'string') throw new TypeError('A topic must be a string.');
  if (topic.length > MAX_TOPIC_LENGTH) {
    throw new ArgumentLimitError(
      `A topic's name may have at most ${MAX_TOPIC_LENGTH} characters, not ${topic.length}.`,
    );
  }
  if (topic.startsWith(INTERNAL_PREFIX)) {
    throw new ArgumentLimitError(`A topic's name must not start with "${INTERNAL_PREFIX}".`);
  }
}

/** The checked names without repeats. They are sorted, so that a cursor holds for the same topics in any order. */
export function topicList(topics: unknown): string[] {
  if (typeof topics === 'string') {
    checkTopic(topics);
    return [topics];
  }
  if (!Array.isArray(topics)) throw new TypeError('A topic must be a string, and "topics" an array of them.');
  if (topics.length === 0 || topics.length > MAX_TOPICS) {
    throw new ArgumentLimitError(
      `The array "topics" must hold 1 to ${MAX_TOPICS} topics, not ${topics.length}.`,
    );
  }
  const names = [...new Set<unknown>(topics)];
  if (!names.every((name) => typeof name === 'string'))
    throw new TypeError('Each of "topics" must be a string.');
  for (const name of names) checkTopic(name);
  return names.sort();
}
