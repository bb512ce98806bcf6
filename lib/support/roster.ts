/** An item's place in a roster. */
export class Listing<T> {
  previous: Listing<T> = this;
  next: Listing<T> = this;

  constructor(
    private roster: Roster<T> | undefined,
    readonly item: T,
  ) {}

  get isListed(): boolean {
    return this.roster !== undefined;
  }

  /** Does nothing the second time. */
  remove(): void {
    if (this.roster === undefined) return;
    this.roster.size--;
    this.roster = undefined;
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/** Items in the order they were added. It is a linked list, since a Set that fills and empties with each request rehashes each time. */
export class Roster<T> implements Iterable<T> {
  size = 0;
  readonly #ends = new Listing<T>(undefined, undefined as T);

  get first(): T | undefined {
    return this.#ends.next.item;
  }

  add(item: T): Listing<T> {
    const listing = new Listing(this, item);
    listing.next = this.#ends;
    listing.previous = this.#ends.previous;
    this.#ends.previous = listing.previous.next = listing;
    this.size++;
    return listing;
  }

  shift(): T | undefined {
    const { next } = this.#ends;
    next.remove();
    return next.item;
  }

  /** Visits the items that are there now, but for those that are removed before their turn. */
  *[Symbol.iterator](): Iterator<T> {
    const listings = [];
    for (let at = this.#ends.next; at !== this.#ends; at = at.next) listings.push(at);
    for (const listing of listings) if (listing.isListed) yield listing.item;
  }
}
