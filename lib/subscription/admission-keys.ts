import type { KeySink } from '../pipeline/scope.js';
import { now } from '../pubsub/clock.js';
import type { KeyWatch } from '../pubsub/key-watch.js';
import type { LiveRuntime } from './live/runtime.js';

/** The keys that one check of an admission gave to `dependsOn`: its policies, or its `subscribe` resolver. */
export class AdmissionKeys implements KeySink {
  /** One of the keys has been invalidated since the check began, so its verdict no longer counts. */
  isStale = false;
  /** Called when the keys go stale. It must run none of the application's code. */
  onStale: (() => void) | undefined;
  /** A generator has given keys from its body, which a second call of `subscribe` would not run. */
  hasLateKeys = false;
  #since = now();
  #state: 'checking' | 'settled' | 'closed' = 'checking';
  #watch: KeyWatch | undefined;

  constructor(private readonly runtime: LiveRuntime) {}

  dependOn(keys: readonly unknown[]): void {
    if (this.#state === 'closed') return;
    this.hasLateKeys ||= this.#state === 'settled';
    this.#watch ??= this.runtime.newKeyWatch(() => this.#goStale(), true);
    const addedBytes = this.#watch?.addGiven(keys, this.#since) ?? 0;
    // A generator may run for days, and what it read long ago is not what a new key is about.
    if (this.#state === 'settled') this.#since = now();
    if (addedBytes > 0) this.runtime.budget.checkRoom(addedBytes, 'keys');
  }

  /** The check has returned. */
  settle(): void {
    if (this.#state === 'checking') this.#state = 'settled';
  }

  close(): void {
    this.#state = 'closed';
    this.#watch?.close();
  }

  #goStale(): void {
    if (this.isStale) return;
    this.isStale = true;
    this.onStale?.();
  }
}
