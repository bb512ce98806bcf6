// What is asked of a response that may come from node:http2, a Lambda adapter or middleware that wraps its methods.
import type { ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';

/** A response of node:http2 keeps its state on its `stream`. */
type AnyResponse = ServerResponse & { readonly stream?: Writable };

export function hasClientLeft(res: AnyResponse): boolean {
  return Boolean(res.destroyed || res.stream?.destroyed || res.socket?.destroyed);
}

/** An adapter's stand-in for a socket has no length, which makes that of the response `NaN`. */
export function bufferedBytes(res: AnyResponse): number {
  return res.writableLength || 0;
}

/** Whether `drain` will be emitted, whatever a wrapper of `write` has returned. */
export function needsDrain(res: AnyResponse): boolean {
  return res.writableNeedDrain ?? res.stream?.writableNeedDrain ?? false;
}
