import { type AsyncContext, currentContext, detached } from './detached.js';
import { CLIENTS_PER_BLOCK, SLICE_MS, type SlicedTask, Slices } from './slices.js';

// A fan-out starts its executions in slices, but thousands of their promises may settle in one turn of the event
// loop. What follows those promises gets one slice of each turn too, and the rest waits for later turns.

/** The time that continuations have taken in the present turn of the event loop. */
class Turn {
  number = 0;
  #continuations = 0;
  #endsAt = 0;
  #isOver = false;

  /** Counts one more continuation, and says whether the turn has time for it. */
  admit(): boolean {
    if (this.#continuations === 0) this.#begin();
    this.#continuations++;
    if (this.#continuations % CLIENTS_PER_BLOCK === 0) this.#isOver ||= performance.now() >= this.#endsAt;
    return !this.#isOver;
  }

  #begin(): void {
    this.#endsAt = performance.now() + SLICE_MS;
    detached(() => setImmediate(this.#end));
  }

  readonly #end = (): void => {
    this.number++;
    this.#continuations = 0;
    this.#isOver = false;
  };
}

const turn = new Turn();
const postponed = new Slices(setImmediate);
let postponedCount = 0;

/** The continuations of one delivery. They run or wait together, so that a DataLoader's batch is not split. */
export class Continuations implements SlicedTask {
  #admittedInTurn = -1;
  #waiting: { readonly action: () => void; readonly context: AsyncContext }[] | undefined;

  /** An urgent continuation does not wait for a later turn. */
  mayRunNow(isUrgent: boolean): boolean {
    return this.#waiting === undefined && (isUrgent || this.#isAdmitted());
  }

  /** A new step has no batch to keep together, so it asks for time anew. */
  beginStep(): void {
    this.#admittedInTurn = -1;
  }

  /** `action` must not throw. */
  run(action: () => void, isUrgent: boolean): void {
    if (this.mayRunNow(isUrgent)) return action();
    if (this.#waiting === undefined) {
      this.#waiting = [];
      postponedCount++;
      postponed.add(this);
    }
    this.#waiting.push({ action, context: currentContext() });
  }

  work(): true {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    postponedCount--;
    for (const { action, context } of waiting) detached(action, context);
    return true;
  }

  #isAdmitted(): boolean {
    if (this.#admittedInTurn === turn.number) return true;
    if (postponedCount > 0 || !turn.admit()) return false;
    this.#admittedInTurn = turn.number;
    return true;
  }
}

/** Whether deliveries that have begun are waiting for a later turn. */
export function areContinuationsWaiting(): boolean {
  return postponedCount > 0;
}

/** Settles once the continuations that wait for a later turn have run. */
export function afterContinuations(): Promise<void> | undefined {
  return postponed.afterWaitingTasks();
}

/** Runs every continuation that waits for a later turn. */
export function finishContinuations(): void {
  postponed.finish();
}
