import { INCREMENTAL_V0_1 } from './incremental-v0-1.js';
import { INCREMENTAL_V0_2 } from './incremental-v0-2.js';
import type { IncrementalFormat } from './incremental.js';

/** The format that a client's `incrementalSpec` names, or the default if it names none. */
export function incrementalFormat(spec: unknown): IncrementalFormat | undefined {
  return [INCREMENTAL_V0_1, INCREMENTAL_V0_2].find(({ version }) => version === (spec ?? 'v0.1'));
}
