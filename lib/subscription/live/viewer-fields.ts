import type { Payload } from '../../../protocol/payload.js';
import { type Hole, HoleWriter } from '../../execution/holes.js';
import type { Scope } from '../../pipeline/scope.js';
import { now } from '../../pubsub/clock.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import { SlotTable } from '../per-viewer/slot-table.js';
import type { Template } from '../per-viewer/template.js';
import type { ViewerFields } from '../per-viewer/viewer-fields.js';
import { ViewerValues } from '../per-viewer/viewer-values.js';
import { withPermit } from './execution.js';
import type { LiveRuntime } from './runtime.js';
import type { LiveSchedule } from './schedule.js';

const tables = new WeakMap<Template | Scope, SlotTable>();

/** What a live source knows and its `@perViewer` fields need. */
export interface ViewerFieldsSource {
  readonly runtime: LiveRuntime;
  /** The member's group's. */
  schedule(): LiveSchedule;
  /** When something last happened that any of the member's values may depend on, by the logical clock. */
  allStaleAt(): number;
  /** Whether the source turns the template and the values into a patch, so that no whole result need be written. */
  sendsTemplate(): boolean;
}

/** A member's `@perViewer` values in a live query. They are kept, and resolved again only when they may have changed. */
export class LiveViewerFields implements ViewerFields {
  readonly values = new ViewerValues(new Map());
  /** The template that the present delivery has filled; undefined if the member has had to execute alone. */
  filled: Template | undefined;
  /** Whether the present delivery resolves every hole. If not, the keys of earlier deliveries still count. */
  fillsAll = false;
  /** A value has failed unexpectedly, and has not been resolved again since. */
  hasFailed = false;
  /** The table that `values` is up to date with, and when every hole was last resolved. */
  #current: { readonly line: object; readonly finishedAt: number; readonly filledAllAt: number } | undefined;
  #filledAllAt = 0;
  #chargedBytes = 0;

  constructor(private readonly source: ViewerFieldsSource) {}

  newHoleWriter(scope: Scope): HoleWriter {
    if (scope.recorder === undefined) return new HoleWriter();
    const table = new SlotTable(this.source.schedule().slots.table, scope.recorder, now());
    tables.set(scope, table);
    return new HoleWriter(table.chooseSlot);
  }

  onTemplate(template: Template, scope: Scope): void {
    const table = tables.get(scope);
    if (table === undefined) return;
    const { slots } = this.source.schedule();
    const isGroups = !scope.hasReadViewer;
    const since = isGroups && table.follows(slots.table) ? slots.table?.startedAt : undefined;
    const invalidated =
      since === undefined ? undefined : this.source.runtime.queries?.invalidations.keysSince(since);
    table.finish(template.holes, invalidated);
    tables.set(template, table);
    if (isGroups) slots.keep(table, template.holes.length);
  }

  holesToFill(template: Template): readonly Hole[] {
    const current = this.#current;
    const table = tables.get(template);
    // Until `resultOf`, the values are half of one result and half of another.
    this.#current = undefined;
    const areGood =
      current !== undefined &&
      table?.line === current.line &&
      table.finishedAt >= current.finishedAt &&
      this.source.allStaleAt() <= current.filledAllAt &&
      !this.values.hasStrayErrors;
    const moved = this.values.movedErrors(template);
    this.fillsAll = !areGood;
    this.#filledAllAt = areGood ? current.filledAllAt : now();
    if (!areGood) return template.holes;
    const changed = table.holesChangedAfter(current.finishedAt, template.holes);
    return moved.length > 0 ? [...new Set([...changed, ...moved])] : changed;
  }

  wrapFill(fill: () => MaybePromise<Payload>, scope: Scope): MaybePromise<Payload> {
    return withPermit(this.source.runtime, scope, fill);
  }

  resultOf(template: Template, hasFailed: boolean): Payload {
    const table = tables.get(template);
    this.#current = table && {
      line: table.line,
      finishedAt: table.finishedAt,
      filledAllAt: this.#filledAllAt,
    };
    this.hasFailed = hasFailed || (this.hasFailed && !this.fillsAll);
    this.filled = template;
    this.#charge(this.values.bytes);
    if (this.source.sendsTemplate()) return template.payload;
    return template.fill(this.values.values, this.values.errorsFor(template));
  }

  /** The next delivery resolves every hole. */
  invalidate(): void {
    this.#current = undefined;
  }

  close(): void {
    this.#charge(0);
  }

  /** Throws if the values do not fit under `maxSubscriptionBytes`. */
  #charge(bytes: number): void {
    const { budget } = this.source.runtime;
    const addedBytes = bytes - this.#chargedBytes;
    this.#chargedBytes = bytes;
    budget.charge(addedBytes);
    if (addedBytes > 0) budget.checkRoom(addedBytes, '@perViewer values');
  }
}
