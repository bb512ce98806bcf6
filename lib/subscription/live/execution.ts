import type { Payload } from '../../../protocol/payload.js';
import type { KeyRecorder } from '../../execution/key-recorder.js';
import type { Scope } from '../../pipeline/scope.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import type { Subscriber } from '../subscriber.js';
import type { LiveRuntime } from './runtime.js';
import type { Change, LiveTrigger } from './trigger.js';

/** What was recorded as each result was written. It goes with the result to every member of the group. */
const recorders = new WeakMap<Payload, KeyRecorder>();

export function recorderOf(result: Payload): KeyRecorder | undefined {
  return recorders.get(result);
}

export interface LiveExecution {
  readonly subscriber: Subscriber;
  readonly trigger: LiveTrigger;
  readonly scope: Scope;
  readonly change: Change;
  execute(): MaybePromise<Payload>;
}

/** Runs the resolvers once a permit is free, and records what the result depends on. */
export function runLive(runtime: LiveRuntime, execution: LiveExecution): MaybePromise<Payload> {
  const { subscriber, trigger, scope, execute } = execution;
  return withPermit(runtime, scope, () => {
    const startedAt = performance.now();
    return andThen(trigger.run(execute), (result) => {
      if (scope.recorder) finishRecording(scope.recorder, subscriber, result);
      report(runtime, execution, performance.now() - startedAt);
      return result;
    });
  });
}

/** Runs resolvers under `limits.maxLiveExecutions`. */
export function withPermit(
  runtime: LiveRuntime,
  scope: Scope,
  execute: () => MaybePromise<Payload>,
): MaybePromise<Payload> {
  const run = (): MaybePromise<Payload> => {
    if (scope.cancellation.isCancelled) throw new Error('Every subscriber left while the execution waited.');
    return execute();
  };
  return runtime.permits.run(run, (start) => (scope.pacer ? scope.pacer.resume(start) : start()));
}

function finishRecording(recorder: KeyRecorder, { root }: Subscriber, result: Payload): void {
  const { keys } = recorder;
  recorder.seal();
  recorders.set(result, recorder);
  for (const { parentType, definition } of root.fields) {
    keys.add(`${parentType.name}.${definition.name}`, undefined);
    // A schema may call its query type something else.
    if (root.isQuery) keys.add(`Query.${definition.name}`, undefined);
  }
}

function report(
  { queries }: LiveRuntime,
  { subscriber, scope, change }: LiveExecution,
  duration: number,
): void {
  queries?.stats.count({
    operationName: subscriber.request.prepared.operation.name?.value,
    cause: change.cause,
    key: change.key,
    notSharedBecause: scope.isShared && !scope.hasReadViewer ? undefined : subscriber.notSharedBecause,
    keys: scope.recorder?.keys.size ?? 0,
    duration,
  });
}
