// A watched table that is written past the nodes, and the live queries that must end on its true state.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

export const SHELVES = [1, 2, 3];
const ROWS = 12;
const MAX_OPEN_WRITES = 4;

/** A pool that outlives its connections. Their queries reject too, so the events need no handling. */
export function createPool(connectionString, max) {
  const pool = new pg.Pool({ connectionString, max });
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  return pool;
}

/** Runs `work` in a transaction, which stays open for `holdMs` more. It rejects if the outcome is unknown. */
export async function inTransaction(pool, { holdMs, rollsBack }, work) {
  const client = await pool.connect();
  try {
    await client.query('begin');
    await work(client);
    await sleep(holdMs);
    await client.query(rollsBack ? 'rollback' : 'commit');
    client.release();
  } catch (error) {
    client.release(error);
    throw error;
  }
}

export class Counters {
  #pool;
  #openWrites = 0;

  static async create(url) {
    const counters = new Counters();
    counters.#pool = createPool(url, MAX_OPEN_WRITES);
    await counters.#pool.query(`
      create table counters (id int primary key, shelf int not null, n int not null);
      insert into counters select id, 1, 0 from generate_series(1, ${ROWS}) id;
      select molinillo.watch('counters', 'Counter', 'shelf')`);
    return counters;
  }

  get isIdle() {
    return this.#openWrites === 0;
  }

  /** Changes one row, and may move it to another shelf. A write that fails is not repeated. */
  write(random) {
    if (this.#openWrites === MAX_OPEN_WRITES) return;
    this.#openWrites++;
    const values = [random.between(1, ROWS), random.pick(SHELVES)];
    const ending = { holdMs: random.pick([0, 0, 200]), rollsBack: random.between(0, 9) === 0 };
    inTransaction(this.#pool, ending, (client) =>
      client.query('update counters set n = n + 1, shelf = $2 where id = $1', values),
    )
      .catch(() => {})
      .finally(() => this.#openWrites--);
  }

  async rows() {
    return (await this.#pool.query('select * from counters order by id')).rows;
  }

  close() {
    return this.#pool.end();
  }
}

/** One client's `query @live` of a shelf. */
export class LiveShelf {
  #name;
  #shelf;
  #tally;
  #shown;

  constructor(name, shelf, tally) {
    this.#name = `${name}, live query of shelf ${shelf}`;
    this.#shelf = shelf;
    this.#tally = tally;
  }

  start(client) {
    client.subscribe(
      { query: `query @live { counters(shelf: ${this.#shelf}) { id shelf n } }` },
      {
        // A result with errors is due during an outage. It counts as stale until a good one replaces it.
        next: ({ data, errors }) => {
          this.#tally.count('Results checked', errors ? 'live query, during an outage' : 'live query');
          this.#shown = JSON.stringify(errors ?? data.counters);
        },
        error: (error) =>
          this.#tally.find('unexpected', `${this.#name}: ${error.message ?? JSON.stringify(error)}`),
        complete() {},
      },
    );
  }

  /** How it differs from the table's rows, as text. */
  staleness(rows) {
    const truth = JSON.stringify(rows.filter(({ shelf }) => shelf === this.#shelf));
    return this.#shown === truth ? undefined : `${this.#name}: shows ${this.#shown}, not ${truth}`;
  }
}
