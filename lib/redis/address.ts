import type { NatMap } from 'ioredis';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** Splits `host:port` at the last colon, since an IPv6 host has colons of its own. */
export function parseAddress(address: string): Address {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
}

/** Where to connect for a `host:port` that Redis has named, after the client's `natMap`. */
export function reachableAddress(address: string, natMap: NatMap | undefined): Address {
  const mapped = typeof natMap === 'function' ? natMap(address) : natMap?.[address];
  return mapped ?? parseAddress(address);
}
