import { Stretch } from './ledger.js';

const LOSSES = ['EVENTS_LOST', 'SUBSCRIPTION_OVERFLOW'];

/** One subscription of one client, made again after each loss as an app would, and the record of what it heard. */
export class Watch {
  /** How often it was told of a loss since this was last reset. */
  losses = 0;
  payload;
  #field;
  #user;
  #ledgers;
  #tally;
  #report;
  /** By topic. Undefined until the subscription has started. */
  #current;
  #ended = [];
  /** The last result of a `live` field on this socket. */
  #state;

  constructor({ name, user, field, ledgers, showsViewer = false }, tally) {
    this.name = `${name}, ${field}`;
    this.#field = field;
    this.#user = user;
    this.#ledgers = ledgers;
    this.#tally = tally;
    this.#report = (kind, detail) => tally.find(kind, `${this.name}: ${detail}`);
    const args = field === 'own' ? '' : `(topics: ${JSON.stringify(ledgers.map(({ topic }) => topic))})`;
    this.payload = {
      query: `subscription { event: ${field}${args} { topic n padding ${showsViewer ? 'viewer' : ''} } }`,
    };
  }

  start(client) {
    client.subscribe(this.payload, {
      next: (result) => this.#next(result),
      error: (error) => {
        const code = error[0]?.extensions?.code;
        if (!LOSSES.includes(code))
          return this.#report('unexpected', error.reason ?? error.message ?? JSON.stringify(error));
        this.#tally.count('Clients were told', code);
        this.losses++;
        this.#endStretches();
        this.start(client);
      },
      complete() {},
    });
  }

  /** The server has confirmed the subscription, so every event that is sent from now on is owed. */
  onLive() {
    if (this.#field === 'live') this.#state = undefined;
    else if (this.#field !== 'snapshot' && !this.#current) this.#begin(({ last }) => last);
  }

  /** What it still waits for, as text. `isOrdered` says that each topic's last event is last in its order too. */
  waitsFor(isOrdered) {
    if (this.#field === 'live') {
      const [{ topic, last }] = this.#ledgers;
      return this.#state === last
        ? undefined
        : `${this.name}: shows ${topic} at #${this.#state}, not #${last}`;
    }
    if (!this.#current) return `${this.name}: has not started`;
    if (this.#field === 'latest' && !isOrdered) return undefined;
    for (const [topic, stretch] of this.#current) {
      const n = stretch.missing();
      if (n) return `${this.name}: ${topic} #${n} was accepted, and has not come`;
    }
    return undefined;
  }

  audit() {
    for (const stretch of [...this.#ended.splice(0), ...(this.#current?.values() ?? [])]) stretch.audit();
  }

  #next({ data, errors, extensions }) {
    if (errors) return this.#report('unexpected', JSON.stringify(errors));
    const { topic, n, viewer = this.#user } = data.event;
    this.#tally.count('Results checked', this.#ledgers.length > 1 ? 'several topics' : this.#field);
    if (viewer !== this.#user)
      this.#report("another user's data", `${topic} #${n} was executed for ${viewer}`);
    if (!this.#ledgers.some((ledger) => ledger.topic === topic)) {
      this.#report("another user's data", `${topic} is not its topic`);
    } else if (this.#field === 'live') {
      if (n <= this.#state)
        this.#report(n < this.#state ? 'wrong order' : 'repeat', `#${n} after #${this.#state}`);
      this.#state = n;
    } else if (extensions?.snapshot) {
      this.#tally.count('Clients were told', 'snapshot');
      this.#endStretches();
      this.#begin(() => n);
    } else if (this.#current) this.#current.get(topic).hear(n);
    else this.#report('wrong order', `${topic} #${n} came before the start`);
  }

  #begin(startOf) {
    const rules = { to: this.#field === 'inbox' ? this.#user : undefined, maySkip: this.#field === 'latest' };
    this.#current = new Map(
      this.#ledgers.map((ledger) => [
        ledger.topic,
        new Stretch(ledger, this.#report, { ...rules, after: startOf(ledger) }),
      ]),
    );
  }

  #endStretches() {
    this.#ended.push(...(this.#current?.values() ?? []));
    this.#current = undefined;
  }
}
