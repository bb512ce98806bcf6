import { type ByteWriter, collectBytes, constant } from './byte-writer.js';
import { writeJson } from './json-value.js';
import { writePayload } from './payload.js';
import type { StreamFormat } from './stream-format.js';

/** The id of `complete`. An `EventSource` sends it back when it reconnects, and can then be told to stop. */
export const END_ID = 'end';

const COMMENT = constant(':\n\n');
const NEXT = constant('event: next\ndata: ');
const COMPLETE = 'event: complete\ndata:\n\n';

function sse(ids: boolean, cursorInResult: boolean): StreamFormat {
  return {
    contentType: 'text/event-stream; charset=utf-8',
    opening: COMMENT,
    heartbeat: COMMENT,
    closing: constant(ids ? `id: ${END_ID}\n${COMPLETE}` : COMPLETE),
    writeResult(writer, payload, cursor) {
      if (ids && cursor !== undefined) writeId(writer, cursor);
      writer.raw(NEXT);
      writePayload(writer, payload, cursorInResult ? cursor : undefined);
      writer.ascii('\n\n');
    },
  };
}

/** graphql-sse's distinct-connections mode. */
export const SSE = sse(false, true);
/** For an `EventSource`, which keeps its cursor as the event id. */
export const SSE_WITH_IDS = sse(true, false);
export const SSE_WITH_IDS_AND_CURSORS = sse(true, true);

/**
 * Moves an `EventSource`'s last event id. Some keep an id only if its event has data, so this one has an empty line of
 * it. A name keeps the event from `onmessage`, but graphql-sse's client, which sends POST, refuses names of ours.
 */
export function encodeSseId(cursor: string, named: boolean): Uint8Array {
  return collectBytes((writer) => {
    writeId(writer, cursor);
    writer.ascii(named ? 'event: mark\ndata:\n\n' : 'data:\n\n');
  });
}

/**
 * Tells a gateway why a stream stops, since it takes a bare end for completion. Clients that reconnect by themselves
 * show nothing of it: an `EventSource` has no listener for its name, and graphql-sse, which sends POST, takes its
 * `id` for that of another operation.
 */
export function encodeSseInterruption(errors: readonly unknown[], named: boolean): Uint8Array {
  return collectBytes((writer) => {
    writer.ascii(`event: ${named ? 'closing' : 'next'}\ndata: `);
    writeJson(writer, named ? { errors } : { id: 'closing', errors });
    writer.ascii('\n\n');
  });
}

function writeId(writer: ByteWriter, cursor: string): void {
  writer.ascii('id: ');
  writer.ascii(cursor);
  writer.byte(0x0a);
}
