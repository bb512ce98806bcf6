import { createHash } from 'node:crypto';

const PLAIN = /^(?!#)[ -~]{0,200}$/;

/** A name that fits any index and any encoding. The SQL function `topic_id` must give the same. */
export function topicId(topic: string): string {
  if (PLAIN.test(topic)) return topic;
  // UTF-8 would give all lone surrogates the same bytes. SQL cannot name such a topic.
  if (!topic.isWellFormed()) return `##${createHash('sha256').update(topic, 'utf16le').digest('hex')}`;
  return `#${createHash('sha256').update(topic, 'utf8').digest('hex')}`;
}
