import type { ByteWriter } from './byte-writer.js';
import type { Payload } from './payload.js';

/** How an HTTP response carries results one after another. */
export interface StreamFormat {
  readonly contentType: string;
  readonly opening: Uint8Array;
  /** Keeps a quiet stream alive. */
  readonly heartbeat: Uint8Array;
  /** Set if a heartbeat begins the next part. That format then holds until the part has been written. */
  readonly afterHeartbeat?: StreamFormat;
  /** Says that nothing more will come. */
  readonly closing: Uint8Array;
  writeResult(writer: ByteWriter, payload: Payload, cursor: string | undefined): void;
  /** Writes the errors that end a live subscription, where the format tells them from a result. */
  writeFatal?(writer: ByteWriter, errors: readonly unknown[]): void;
}
