import type { Payload } from '../../../protocol/payload.js';
import { type Hole, HoleWriter } from '../../execution/holes.js';
import type { Scope } from '../../pipeline/scope.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { Template } from './template.js';
import { ViewerValues } from './viewer-values.js';

/** One member's part in a result with `@perViewer` fields. A live query keeps it from one result to the next. */
export interface ViewerFields {
  readonly values: ViewerValues;
  /** For a shared execution that this member leads. `onTemplate` follows if the execution has left any hole. */
  newHoleWriter(scope: Scope): HoleWriter;
  onTemplate?(template: Template, scope: Scope): void;
  /** The holes for which `values` has nothing that is still good. */
  holesToFill(template: Template): readonly Hole[];
  /** Surrounds the run of the member's resolvers. */
  wrapFill?(fill: () => MaybePromise<Payload>, scope: Scope): MaybePromise<Payload>;
  /** The member's result, once `values` has all that the template needs. `hasFailed` is of this delivery's holes. */
  resultOf(template: Template, hasFailed: boolean): Payload;
}

/** For an event, every hole is filled and nothing is kept. */
export class EventViewerFields implements ViewerFields {
  readonly values = new ViewerValues();

  newHoleWriter(): HoleWriter {
    return new HoleWriter();
  }

  holesToFill(template: Template): readonly Hole[] {
    return template.holes;
  }

  resultOf(template: Template, hasFailed: boolean): Payload {
    const result = template.fill(this.values.values, this.values.errorsFor(template));
    result.hasUnexpectedError = template.payload.hasUnexpectedError || hasFailed;
    return result;
  }
}
