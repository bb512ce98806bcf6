import type { Payload } from '../../../protocol/payload.js';
import type { Hole } from '../../execution/holes.js';
import { coordinateOf } from '../../execution/runtime-type.js';
import type { Scope } from '../../pipeline/scope.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { Template } from '../per-viewer/template.js';
import type { Delivery } from './delivery.js';

/** Runs a shared execution that leaves its `@perViewer` fields open. */
export function executeWithHoles(
  delivery: Delivery,
  scope: Scope,
  execute: () => MaybePromise<Payload>,
): MaybePromise<Payload> {
  const fields = delivery.viewerFields;
  delivery.options?.prepareScope?.(scope);
  const holeWriter = fields.newHoleWriter(scope);
  scope.holeWriter = holeWriter;
  return andThen(execute(), (payload) => {
    if (holeWriter.holes.length === 0 || scope.abandoned) return payload;
    const template = new Template(payload, delivery.request.plan, holeWriter.holes, scope.errors);
    fields.onTemplate?.(template, scope);
    return payload;
  });
}

/** The member's own result. Undefined if only an execution of its own can give exactly that. */
export function fillHoles(delivery: Delivery, template: Template): MaybePromise<Payload | undefined> {
  const { subscriber, trigger, viewerFields } = delivery;
  const holes = viewerFields.holesToFill(template);
  if (holes.length === 0) return viewerFields.resultOf(template, false);

  const scope = delivery.ownScope();
  scope.pacer = delivery;
  scope.holesToFill = { plan: template.plan, holes };
  template.watchParents(holes);
  const fill = (): MaybePromise<Payload> => subscriber.execute(trigger.event, scope);
  const filled = viewerFields.wrapFill ? viewerFields.wrapFill(fill, scope) : fill();
  return andThen(filled, (result) => takeValues(delivery, template, holes, result));
}

function takeValues(
  delivery: Delivery,
  template: Template,
  holes: readonly Hole[],
  result: Payload,
): Payload | undefined {
  const { viewerFields, subscriber } = delivery;
  const scope = delivery.ownScope();
  // The member's own execution would have timed out too, and would have this same result.
  if (scope.abandoned) return result;
  const changed = template.findChangedParent(holes);
  if (changed) subscriber.group?.warn(`a write to the parent of ${coordinateOf(changed.field.shape)}`);
  const isTaken = !changed && viewerFields.values.take(template, holes, result, scope.errors);
  result.release();
  return isTaken && !subscriber.ended
    ? viewerFields.resultOf(template, result.hasUnexpectedError)
    : undefined;
}
