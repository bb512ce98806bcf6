/** An item's place in a list. */
export class ListNode<T> {
  previous: ListNode<T> = this;
  next: ListNode<T> = this;

  constructor(
    private list: LinkedList<T> | undefined,
    readonly item: T,
  ) {}

  get isLinked(): boolean {
    return this.list !== undefined;
  }

  /** Does nothing the second time. */
  remove(): void {
    if (this.list === undefined) return;
    this.list.size--;
    this.list = undefined;
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/**
 * Items in the order they were added, for those that come and go with each request or socket. A Set would rehash all
 * the time, and each table that it drops keeps its items alive until a full garbage collection.
 */
export class LinkedList<T> implements Iterable<T> {
  size = 0;
  readonly #ends = new ListNode<T>(undefined, undefined as T);

  get first(): T | undefined {
    return this.#ends.next.item;
  }

  add(item: T): ListNode<T> {
    const node = new ListNode(this, item);
    node.next = this.#ends;
    node.previous = this.#ends.previous;
    this.#ends.previous = node.previous.next = node;
    this.size++;
    return node;
  }

  shift(): T | undefined {
    const { next } = this.#ends;
    next.remove();
    return next.item;
  }

  /** Visits the items that are there now, but for those that are removed before their turn. */
  *[Symbol.iterator](): Iterator<T> {
    const nodes = [];
    for (let at = this.#ends.next; at !== this.#ends; at = at.next) nodes.push(at);
    for (const node of nodes) if (node.isLinked) yield node.item;
  }
}
