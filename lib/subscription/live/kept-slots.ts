import type { SlotTable } from '../per-viewer/slot-table.js';
import type { CachedResult, LiveResultCache } from './result-cache.js';

/** A hole keeps its parent, a copy of the parent's properties, and its path. */
const BYTES_PER_HOLE = 600;

/** The holes of a group's last result. Without them, each member resolves all of its `@perViewer` fields again. */
export class KeptSlots implements CachedResult {
  table: SlotTable | undefined;
  #isClosed = false;

  constructor(private readonly cache: LiveResultCache) {}

  keep(table: SlotTable, holes: number): void {
    if (this.#isClosed) return;
    this.table = table;
    this.cache.keep(this, holes * BYTES_PER_HOLE);
  }

  evict(): void {
    this.table = undefined;
  }

  close(): void {
    this.#isClosed = true;
    this.cache.release(this);
  }
}
