import type { Payload } from '../../../protocol/payload.js';
import { denial } from '../../auth/authorizer.js';
import type { ResultRelay } from '../../pipeline/operation.js';
import type { Scope } from '../../pipeline/scope.js';
import { andThen, ignore, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { Template } from '../per-viewer/template.js';
import type { Delivery } from './delivery.js';
import { executeWithHoles, fillHoles } from './personalize.js';
import { runSteps, type Step } from './run-steps.js';

const EXECUTING_STEPS: readonly Step[] = [loadSnapshot, filter, authorize, execute, personalize];

export const SENDING_STEPS: readonly Step[] = [transform, send];

/** The steps of every event, snapshot and live result, from its trigger to one client. */
export const DELIVERY_STEPS: readonly Step[] = [insideAroundExecution(EXECUTING_STEPS), ...SENDING_STEPS];

/** The event of a snapshot is what the application's `snapshot` function returns. */
function loadSnapshot(delivery: Delivery): MaybePromise<void> {
  const { trigger, subscriber } = delivery;
  const { snapshot } = subscriber.options;
  if (trigger.kind !== 'snapshot' || snapshot === undefined) return;
  return delivery.ask(snapshot, (state) => {
    trigger.event = state;
  });
}

/** Skips an event unless the subscriber's filter answers `true`. */
function filter(delivery: Delivery): MaybePromise<void> {
  const { filter, trigger } = delivery;
  if (filter === undefined) return;
  return delivery.ask(
    (context) => filter(trigger.event, context, trigger.topic),
    (verdict) => {
      if (verdict !== true) delivery.outcome = 'skipped';
    },
  );
}

/** Asks the policies that a shared execution could not ask for each member. All others guard their own resolvers. */
function authorize(delivery: Delivery): MaybePromise<void> {
  if (delivery.filter === undefined && !delivery.subscriber.asksPolicies) return;
  return delivery.ask(() => askPolicies(delivery), ignore);
}

/** Takes the group's result, or makes it for the group, or runs the resolvers for this subscriber alone. */
function execute(delivery: Delivery): MaybePromise<void> {
  // A filter or a policy may itself have changed the user, and its answer then counts for nothing.
  if (delivery.scope && !delivery.request.isCurrent) {
    delivery.outcome = 'interrupted';
    return;
  }
  const result = delivery.scope ? delivery.afterAsking(() => resultOf(delivery)) : resultOf(delivery);
  if (isThenable(result)) return result.then((payload) => keepResult(delivery, payload));
  keepResult(delivery, result);
}

/** Resolves a shared result's `@perViewer` fields with this subscriber's own context, and puts the values in. */
function personalize(delivery: Delivery): MaybePromise<void> {
  const template = Template.of(delivery.payload);
  if (template === undefined) return;
  const result = delivery.afterAsking(() =>
    andThen(
      fillHoles(delivery, template),
      (filled) => filled ?? runAlone(delivery, delivery.subscriber.newScope()),
    ),
  );
  return andThen(result, (payload) => keepResult(delivery, payload));
}

/** Marks a snapshot as one, and shows the result to plugins and to the `onResult` interceptors. */
function transform(delivery: Delivery): MaybePromise<void> {
  const { trigger, subscriber } = delivery;
  delivery.options?.onExecuted?.(delivery.payload, trigger, delivery.scope);
  if (trigger.kind === 'snapshot') {
    const unmarked = delivery.payload;
    delivery.payload = unmarked.extended({ snapshot: true });
    unmarked.release();
  }
  const { relay } = subscriber.operation;
  return relay ? passThroughPlugins(delivery, relay) : present(delivery);
}

/** The plugins may drop the result, so the rest of the delivery runs when they give one in its place. */
async function passThroughPlugins(delivery: Delivery, relay: ResultRelay): Promise<void> {
  await relay.pass(delivery.payload, (payload) => {
    delivery.payload = payload;
    return delivery.request.isCurrent ? runSteps([present, send], delivery) : payload.release();
  });
  delivery.outcome ??= 'skipped';
}

function present(delivery: Delivery): MaybePromise<void> {
  const shown = delivery.subscriber.operation.present(delivery.payload);
  if (isThenable(shown)) return shown.then((payload) => keepResult(delivery, payload));
  delivery.payload = shown;
}

/** Posts the result to the client's outbox, unless it is a live result that has not changed. */
function send(delivery: Delivery): void {
  const { options, subscriber } = delivery;
  const payload = options?.beforeSend
    ? options.beforeSend(delivery.payload, delivery.trigger)
    : delivery.payload;
  if (payload) subscriber.send(payload, options?.cursor?.());
  delivery.outcome = payload ? 'sent' : 'skipped';
  if (payload && delivery.payload.isFinal) subscriber.operation.complete();
}

/** `aroundExecution` surrounds all that uses one context. If nothing is asked first, that is the execution alone. */
function insideAroundExecution(steps: readonly Step[]): Step {
  return (delivery) => {
    if (!delivery.asksFirst) return delivery.hasHoles ? runSteps(steps, delivery) : execute(delivery);
    const { runner } = delivery.subscriber.pipeline;
    return runner.around(delivery.subscriber.executionKind, delivery.request, delivery.ownScope(), () =>
      runSteps(steps, delivery),
    );
  };
}

/** Throws if a rule under `VALIDATION` denies, which ends the subscription. */
function askPolicies(delivery: Delivery): MaybePromise<void> {
  const { subscriber, request, trigger, checks } = delivery;
  const scope = delivery.ownScope();
  return andThen(subscriber.pipeline.runner.allows(request.prepared.validationRules, scope), (isAllowed) => {
    if (!isAllowed) throw denial(scope.user);
    // Outside a group, the root field's policies are left to the guard around its resolver.
    if (checks === undefined) return;
    return andThen(checks.askRootPolicies(subscriber, trigger.event), () => {
      const note = checks.findNote();
      if (note) delivery.group?.warn(`a write to ${note}`);
      if (note || checks.isDenied) delivery.group = undefined;
    });
  });
}

/** Undefined if the delivery was interrupted while it waited for the group. */
function resultOf(delivery: Delivery): MaybePromise<Payload | undefined> {
  const { group, subscriber, trigger } = delivery;
  if (group === undefined) return runResolvers(delivery, delivery.ownScope());
  const shared = group.resultFor(subscriber, trigger, (scope) => {
    const verdicts = delivery.scope?.rootVerdicts;
    scope.rootVerdicts = verdicts && new Map([...verdicts].map(([key, { allowed }]) => [key, { allowed }]));
    if (!delivery.hasHoles) return runResolvers(delivery, scope);
    return executeWithHoles(delivery, scope, () => runResolvers(delivery, scope));
  });
  // A result that turns out to depend on the viewer sends all of the group here at once.
  return andThen(
    shared,
    (payload) => payload ?? delivery.inTurn(() => runAlone(delivery, delivery.ownScope())),
  );
}

function runAlone(delivery: Delivery, scope: Scope): MaybePromise<Payload | undefined> {
  return delivery.request.isCurrent ? runResolvers(delivery, scope) : undefined;
}

function runResolvers(delivery: Delivery, scope: Scope): MaybePromise<Payload> {
  const { subscriber, trigger, options } = delivery;
  scope.pacer = delivery;
  options?.prepareScope?.(scope);
  if (options?.wrapExecution === undefined) return subscriber.execute(trigger.event, scope);
  return options.wrapExecution(() => subscriber.execute(trigger.event, scope), trigger, scope);
}

function keepResult(delivery: Delivery, payload: Payload | undefined): void {
  if (payload) delivery.payload = payload;
  else delivery.outcome = 'interrupted';
}
