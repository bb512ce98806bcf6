import type { Payload } from '../../../protocol/payload.js';
import { execute } from '../execute.js';
import type { Execution } from '../execution.js';
import type { AdmitPart } from './jobs.js';
import { type FormatErrors, LaterPayloads } from './later-payloads.js';

export interface FirstPayload {
  readonly payload: Payload;
  /** Undefined if nothing was left for later. The payload is then an ordinary result. */
  readonly later: LaterPayloads | undefined;
}

/** Runs a plan that has a `format`, as far as its first payload. Returns a promise only if a value was awaited. */
export function executeIncrementally(
  x: Execution,
  formatErrors: FormatErrors,
  admit?: AdmitPart,
): FirstPayload | Promise<FirstPayload> {
  const later = new LaterPayloads(x, x.plan.format!, formatErrors, admit);
  return execute(x, () => ({ payload: later.first(), later: later.hasNext ? later : undefined }));
}
