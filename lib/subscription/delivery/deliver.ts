import type { Payload } from '../../../protocol/payload.js';
import type { Trigger } from '../../pubsub/trigger.js';
import { detached } from '../../support/detached.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import type { Subscriber } from '../subscriber.js';
import { Delivery, type DeliveryOptions, type Outcome } from './delivery.js';
import { resumeSteps, runSteps } from './run-steps.js';
import { DELIVERY_STEPS, SENDING_STEPS } from './steps.js';

/** Takes a trigger through the delivery steps. What this throws or rejects with must go to `subscriber.fail`. */
export function deliver(
  subscriber: Subscriber,
  trigger: Trigger,
  options?: DeliveryOptions,
): MaybePromise<Outcome> {
  if (subscriber.operation.request !== subscriber.request)
    return afterInterruption(subscriber, trigger, options);
  if (!subscriber.takesResultsAsTheyAre) return deliverBySteps(subscriber, trigger, options);
  // Most events need only `execute` and `send`, and in a group only `send`. These shortcuts are the fan-out's hot paths.
  if (subscriber.group === undefined && options === undefined && trigger.kind === 'event')
    return executeAndSend(new Delivery(subscriber, trigger, options));
  const known = subscriber.group?.knownResult(subscriber, trigger);
  if (known === undefined || options?.filter) return deliverBySteps(subscriber, trigger, options);
  options?.onExecuted?.(known, trigger);
  const payload = options?.beforeSend ? options.beforeSend(known, trigger) : known;
  if (payload === undefined) return 'skipped';
  subscriber.send(payload, options?.cursor?.());
  return 'sent';
}

/** Asks the subscriber's filter about an event, outside a delivery. */
export function passesFilter(subscriber: Subscriber, trigger: Trigger): MaybePromise<boolean> {
  const admission = subscriber.whenAdmitted();
  if (admission) return admission.then(() => passesFilter(subscriber, trigger));
  if (subscriber.ended) return false;
  const { request } = subscriber;
  const { filter } = subscriber.options;
  if (filter === undefined) return true;
  const verdict = subscriber.withContext((context) => filter(trigger.event, context, trigger.topic));
  return andThen(verdict, (passed) =>
    request.isCurrent ? passed === true : passesFilter(subscriber, trigger),
  );
}

function executeAndSend(delivery: Delivery): MaybePromise<Outcome> {
  const { subscriber, trigger } = delivery;
  const scope = delivery.ownScope();
  scope.pacer = delivery;
  const result = detached(() => subscriber.execute(trigger.event, scope));
  if (isThenable(result)) return result.then((payload) => sendInTurn(delivery, payload));
  subscriber.send(result, undefined);
  return 'sent';
}

function sendInTurn(delivery: Delivery, payload: Payload): MaybePromise<Outcome> {
  delivery.payload = payload;
  return andThen(resumeSteps(SENDING_STEPS, delivery, 0), () => outcomeOf(delivery));
}

function deliverBySteps(
  subscriber: Subscriber,
  trigger: Trigger,
  options: DeliveryOptions | undefined,
): MaybePromise<Outcome> {
  const delivery = new Delivery(subscriber, trigger, options);
  // The application's code may enter a store, which must not reach the next subscriber.
  const pending = detached(() => runSteps(DELIVERY_STEPS, delivery));
  return isThenable(pending) ? pending.then(() => outcomeOf(delivery)) : outcomeOf(delivery);
}

function outcomeOf({ outcome, request, subscriber, trigger, options }: Delivery): MaybePromise<Outcome> {
  if (outcome === 'sent' || (outcome === 'skipped' && request.isCurrent)) return outcome;
  return afterInterruption(subscriber, trigger, options);
}

/** An event is delivered again under the new rights. State is not, since its source will load it anew. */
async function afterInterruption(
  subscriber: Subscriber,
  trigger: Trigger,
  options: DeliveryOptions | undefined,
): Promise<Outcome> {
  await subscriber.whenAdmitted();
  if (subscriber.ended || trigger.kind !== 'event') return 'interrupted';
  return deliver(subscriber, trigger, options);
}
