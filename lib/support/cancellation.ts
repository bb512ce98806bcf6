import { detached } from './detached.js';

/** An `AbortController` that costs nothing until somebody asks for its signal. */
export class Cancellation {
  /** How many contexts have been made with it. */
  uses = 0;
  #controller: AbortController | undefined;
  /** Kept beside its controller, which is one more miss in the processor's cache for each event. */
  #signal: AbortSignal | undefined;
  #cancelled = false;
  #reason: unknown;

  get signal(): AbortSignal {
    // A test of the signal's truth would read the signal too.
    if (this.#signal !== undefined) return this.#signal;
    this.#controller = new AbortController();
    if (this.#cancelled) this.#controller.abort(this.#reason);
    this.#signal = this.#controller.signal;
    return this.#signal;
  }

  get isCancelled(): boolean {
    return this.#cancelled;
  }

  cancel(reason?: unknown): void {
    if (this.#cancelled) return;
    this.#cancelled = true;
    this.#reason = reason;
    const controller = this.#controller;
    // Whoever cancels may be another user.
    if (controller) detached(() => controller.abort(reason));
  }
}
