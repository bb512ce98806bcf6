import { CloseCode } from 'graphql-ws';

/** The protocol's own codes, and those of WebSocket itself that the server uses. */
export const Close = { ...CloseCode, GoingAway: 1001, MessageTooBig: 1009, TryAgainLater: 1013 } as const;

const MAX_REASON_BYTES = 123;
const encoder = new TextEncoder();

/** Cuts a reason to what a close frame holds, on a character boundary. */
export function encodeCloseReason(reason: string): Uint8Array {
  const bytes = new Uint8Array(MAX_REASON_BYTES);
  return bytes.subarray(0, encoder.encodeInto(reason, bytes).written);
}

/** Whether a close frame may carry this code. */
export function isCloseCode(code: number): boolean {
  if (!Number.isInteger(code)) return false;
  return (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
}
