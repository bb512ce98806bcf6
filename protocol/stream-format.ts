import type { ByteWriter } from './byte-writer.js';
import type { Payload } from './payload.js';

/** How an HTTP response carries results one after another. */
export interface StreamFormat {
  readonly contentType: string;
  readonly opening: Uint8Array;
  /** Keeps a quiet stream alive; undefined where clients would take it for a result. */
  readonly heartbeat: Uint8Array | undefined;
  /** Says that nothing more will come. */
  readonly closing: Uint8Array;
  /** Whether clients come back when a stream stops without `closing`. If not, they take it for complete. */
  readonly resumesAfterCut: boolean;
  writeResult(writer: ByteWriter, payload: Payload, cursor: string | undefined): void;
  /** Writes the errors that end a live subscription, where the format tells them from a result. */
  writeFatal?(writer: ByteWriter, errors: readonly unknown[]): void;
}
