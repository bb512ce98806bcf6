import type { Operation } from '../pipeline/operation.js';

/** An operation under the id that the client chose. */
export interface NamedOperation extends Operation {
  readonly id: string;
  /** The client has asked to hear no more of it. */
  muted: boolean;
}

/** A socket's operations by id. Most sockets run one at a time, and need no Map for that. */
export class OperationTable {
  #one: NamedOperation | undefined;
  #others: Map<string, NamedOperation> | undefined;

  get size(): number {
    return (this.#one ? 1 : 0) + (this.#others?.size ?? 0);
  }

  get(id: string): NamedOperation | undefined {
    return this.#one?.id === id ? this.#one : this.#others?.get(id);
  }

  add(operation: NamedOperation): void {
    if (this.#one) (this.#others ??= new Map()).set(operation.id, operation);
    else this.#one = operation;
  }

  delete(operation: NamedOperation): void {
    if (this.#one === operation) this.#one = undefined;
    else this.#others?.delete(operation.id);
  }

  *values(): Generator<NamedOperation> {
    if (this.#one) yield this.#one;
    if (this.#others) yield* this.#others.values();
  }
}
