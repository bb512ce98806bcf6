import { createHash } from 'node:crypto';

const MAX_ID_LENGTH = 128;

/**
 * A topic's name as it appears in keys and channels. It has no colon, and every name is the prefix and two more
 * parts, so no topic can reach into another kind of key or another prefix.
 */
export function topicId(topic: string): string {
  if (topic.length <= MAX_ID_LENGTH) {
    // By UTF-16 unit, because UTF-8 turns all lone surrogates into the same character.
    const id = topic.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
    if (id.length <= MAX_ID_LENGTH) return id;
  }
  return `#${createHash('sha256').update(topic, 'utf16le').digest('hex')}`;
}

export interface Names {
  /** Starts every key. */
  readonly keys: string;
  /** Followed by a topic's id, the channel of that topic. */
  readonly topics: string;
  /** Followed by history limits, a channel that carries nothing. To listen to it is to give notice of them. */
  readonly notices: string;
  /** The channel of `disconnectUser`, and the key that keeps its orders. */
  readonly control: string;
  readonly orders: string;
}

/** Channels are shared by all databases of a server, so their names say which one is meant. */
export function createNames(prefix: string, db: number): Names {
  return {
    keys: `${prefix}:`,
    topics: `${prefix}:topic@${db}:`,
    notices: `${prefix}:history@${db}:`,
    control: `${prefix}:control@${db}:users`,
    orders: `${prefix}:control:orders`,
  };
}
