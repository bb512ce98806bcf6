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

export function idOfChannel(channel: string): string {
  return channel.slice(channel.lastIndexOf(':') + 1);
}

/** The keys and channels of one partition. */
export interface Names {
  /** Whether it is on a cluster, where the topics' channels are sharded ones. */
  readonly isSharded: boolean;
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
    isSharded: false,
    keys: `${prefix}:`,
    topics: `${prefix}:topic@${db}:`,
    notices: `${prefix}:history@${db}:`,
    control: `${prefix}:control@${db}:users`,
    orders: `${prefix}:control:orders`,
  };
}

/** The hash tag keeps a partition's keys and its topics' channels in one slot. A cluster has one database. */
export function createClusterNames(prefix: string, tag: string): Names {
  const keys = `${prefix}:{${tag}}:`;
  return {
    ...createNames(prefix, 0),
    isSharded: true,
    keys,
    topics: `${keys}topic:`,
    orders: `${keys}control:orders`,
  };
}
