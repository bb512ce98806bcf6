import { andThen, ignore, isThenable, type MaybePromise } from '../support/maybe-promise.js';

/**
 * Has `wrapper` call `action` once, and gives what the action did, after the wrapper is done too. So a wrapper can
 * wait for a result or fail it, but neither replace it nor hide its failure. `onFailure` is called inside it.
 */
export function callAround<T>(
  wrapper: (run: () => MaybePromise<T>) => unknown,
  action: () => MaybePromise<T>,
  inTime: (work: unknown) => unknown,
  onFailure: () => void,
): MaybePromise<T> {
  let outcome: { value: MaybePromise<T> } | { error: unknown } | undefined;
  let mayRun = true;

  function run(): MaybePromise<T> {
    if (!mayRun) throw misuse();
    mayRun = false;
    try {
      const value = action();
      if (isThenable(value)) value.then(undefined, onFailure);
      outcome = { value };
      return value;
    } catch (error) {
      outcome = { error };
      onFailure();
      throw error;
    }
  }

  function finish(): MaybePromise<T> {
    mayRun = false;
    if (outcome === undefined) throw misuse();
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  }

  const returned = wrapper(run);
  if (!isThenable(returned) || (outcome && 'value' in outcome && returned === outcome.value)) return finish();
  // The action has time-outs of its own, with other consequences, so the wrapper's begins after it.
  const running = outcome && 'value' in outcome && isThenable(outcome.value) ? outcome.value : undefined;
  const wrapped = Promise.resolve(returned);
  wrapped.catch(ignore);
  return andThen(running?.then(ignore, ignore), () => andThen(inTime(wrapped), finish));
}

function misuse(): TypeError {
  return new TypeError('"aroundExecution" must call "run" once, and return what it does.');
}
