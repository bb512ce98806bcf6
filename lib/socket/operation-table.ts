import type { SocketOperation } from './socket-operation.js';

/** A socket's operations by id. Most sockets run one at a time, and need no Map for that. */
export class OperationTable {
  #one: SocketOperation | undefined;
  #others: Map<string, SocketOperation> | undefined;

  get size(): number {
    return (this.#one ? 1 : 0) + (this.#others?.size ?? 0);
  }

  get(id: string): SocketOperation | undefined {
    return this.#one?.id === id ? this.#one : this.#others?.get(id);
  }

  add(operation: SocketOperation): void {
    if (this.#one) (this.#others ??= new Map()).set(operation.id, operation);
    else this.#one = operation;
  }

  delete(operation: SocketOperation): void {
    if (this.#one === operation) this.#one = undefined;
    else this.#others?.delete(operation.id);
  }

  *values(): Generator<SocketOperation> {
    if (this.#one) yield this.#one;
    if (this.#others) yield* this.#others.values();
  }
}
