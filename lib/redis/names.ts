// The names of keys and channels are a released format, which docs/redis.md describes.

import { createHash } from 'node:crypto';

const MAX_ID_LENGTH = 128;

/**
 * A topic's name as it appears in keys and channels. An id has no colon, and every key is the prefix and two more
 * parts, so no topic can reach another kind of key or another prefix.
 */
export function topicId(topic: string): string {
  if (topic.length <= MAX_ID_LENGTH) {
    // Each UTF-16 unit is escaped by itself, because UTF-8 turns all lone surrogates into the same character.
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
  /** On a cluster, the topics' channels are sharded channels. */
  readonly isCluster: boolean;
  /** Starts every key. */
  readonly keyPrefix: string;
  /** With a topic's id after it, this names the topic's channel. */
  readonly topicChannelPrefix: string;
  /** With history limits after it, this names an empty channel. Subscribing to it tells publishers those limits. */
  readonly limitsChannelPrefix: string;
  readonly controlChannel: string;
  /** The stream that keeps control messages for nodes that were cut off. */
  readonly controlStream: string;
  /** A key that is never written, for commands that need a key only to be accepted or turned away. */
  readonly absentKey: string;
}

/** All databases of a server share their channels, so a channel's name says which database is meant. */
export function createNames(prefix: string, db: number): Names {
  return {
    isCluster: false,
    keyPrefix: `${prefix}:`,
    topicChannelPrefix: `${prefix}:topic@${db}:`,
    limitsChannelPrefix: `${prefix}:history@${db}:`,
    controlChannel: `${prefix}:control@${db}:users`,
    controlStream: `${prefix}:control:orders`,
    absentKey: `${prefix}:head:!absent`,
  };
}

/** The hash tag keeps a partition's keys and its topics' channels in one slot. A cluster has one database. */
export function createClusterNames(prefix: string, tag: string): Names {
  const keyPrefix = `${prefix}:{${tag}}:`;
  return {
    ...createNames(prefix, 0),
    isCluster: true,
    keyPrefix,
    topicChannelPrefix: `${keyPrefix}topic:`,
    controlStream: `${keyPrefix}control:orders`,
    absentKey: `${keyPrefix}absent`,
  };
}
