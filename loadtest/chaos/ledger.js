// What was published, and the rules by which a client's record is judged. It uses no offset or cursor of the product.

/** One topic's events, numbered from 1 as they are sent. Nodes publish side by side, so that is not their order. */
export class Ledger {
  topic;
  /** By number. `sentAt` and `acceptedAt` count the steps of this ledger; a rejected event is never accepted. */
  events = [undefined];
  #step = 0;
  #successors = new Map();

  constructor(topic) {
    this.topic = topic;
  }

  get last() {
    return this.events.length - 1;
  }

  /** Enters events that one node will publish in one tick. */
  send(...contents) {
    const sentAt = ++this.#step;
    return contents.map((content) => {
      const event = { ...content, topic: this.topic, n: this.events.length };
      this.events.push({ ...event, sentAt, acceptedAt: Infinity });
      return event;
    });
  }

  accept(n) {
    this.events[n].acceptedAt = ++this.#step;
  }

  isAccepted(n) {
    return this.events[n].acceptedAt < Infinity;
  }

  /** Whether event `a` is sure to be before `b` in the topic. Otherwise either order is right. */
  precedes(a, b) {
    const [first, second] = [this.events[a], this.events[b]];
    return first.acceptedAt < second.sentAt || (first.sentAt === second.sentAt && a < b);
  }

  /** The first claim of what follows event `n`, among the subscribers who see the events for `audience`. */
  successor(audience, n, claim) {
    const key = `${audience}:${n}`;
    if (!this.#successors.has(key)) this.#successors.set(key, claim);
    return this.#successors.get(key);
  }
}

/** What one subscription heard of one topic, from its start until it was told of a loss. */
export class Stretch {
  #ledger;
  #report;
  #to;
  #maySkip;
  /** The first event that is owed and has not come. */
  #owed;
  #heard = new Set();
  #previous;
  #newest = 0;
  #unaudited = [];

  /** Every event after `after` is owed; with `to`, only those to that user; with `maySkip`, only the last. */
  constructor(ledger, report, { after, to, maySkip = false }) {
    this.#ledger = ledger;
    this.#report = report;
    this.#owed = after + 1;
    this.#to = to;
    this.#maySkip = maySkip;
  }

  has(n) {
    return this.#heard.has(n);
  }

  hear(n) {
    const { topic, events } = this.#ledger;
    if (!events[n]) return this.#report('unexpected', `${topic} #${n} was never published`);
    if (events[n].isRolledBack) return this.#report('rolled-back event', `${topic} #${n} came`);
    if (!this.#wants(n)) return this.#report("another user's data", `${topic} #${n} is to ${events[n].to}`);
    if (this.has(n)) return this.#report('repeat', `${topic} #${n} came again`);
    if (this.#newest && this.#ledger.precedes(n, this.#newest)) {
      this.#report('wrong order', `${topic} #${n} came after #${this.#newest}`);
    }
    if (this.#previous && !this.#maySkip) this.#unaudited.push([this.#previous, n]);
    this.#heard.add(n);
    this.#previous = n;
    this.#newest = Math.max(this.#newest, n);
  }

  /** An accepted event that is still to come, if there is one. Ask only while no publish is unanswered. */
  missing() {
    const ledger = this.#ledger;
    if (this.#maySkip) this.#owed = Math.max(this.#owed, ledger.last);
    for (; this.#owed <= ledger.last; this.#owed++) {
      const n = this.#owed;
      if (this.has(n) || !this.#wants(n) || !ledger.isAccepted(n)) continue;
      if (!this.#newest || !ledger.precedes(n, this.#newest)) return n;
      // It may yet come, out of order, so the verdict waits.
      this.#unaudited.push([undefined, n]);
    }
    return undefined;
  }

  /** Reports what was passed over. All subscribers must also agree on the order, and on rejected events that came. */
  audit() {
    const { topic } = this.#ledger;
    this.missing();
    for (const [previous, n] of this.#unaudited.splice(0)) {
      if (previous === undefined) {
        if (!this.has(n)) this.#report('silent gap', `${topic} #${n} was accepted, and passed over`);
        continue;
      }
      const other = this.#ledger.successor(this.#to, previous, { n, stretch: this });
      if (other.n === n) continue;
      const kind = this.has(other.n) && other.stretch.has(n) ? 'wrong order' : 'silent gap';
      this.#report(
        kind,
        `${topic} #${previous} was followed by #${n}, but for another client by #${other.n}`,
      );
    }
  }

  #wants(n) {
    return this.#to === undefined || this.#ledger.events[n].to === this.#to;
  }
}
