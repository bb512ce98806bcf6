import type { MaybePromise } from '../../support/maybe-promise.js';
import type { Delivery } from './delivery.js';

/** Passes a delivery on by returning, ends it by setting its `outcome`, or ends the subscription by throwing. */
export type Step = (delivery: Delivery) => MaybePromise<void>;

/** Synchronous until a step returns a promise. */
export function runSteps(steps: readonly Step[], delivery: Delivery, first = 0): MaybePromise<void> {
  for (let i = first; i < steps.length && delivery.outcome === undefined; i++) {
    const pending = steps[i](delivery);
    if (pending !== undefined) return pending.then(() => resumeSteps(steps, delivery, i + 1));
  }
}

/** Goes on at step `next`, after a promise has settled. */
export function resumeSteps(steps: readonly Step[], delivery: Delivery, next: number): MaybePromise<void> {
  if (next === steps.length) return;
  return delivery.inTurn(() => {
    // Nothing that was made under earlier rights is sent.
    if (!delivery.request.isCurrent) delivery.outcome = 'interrupted';
    return runSteps(steps, delivery, next);
  });
}
