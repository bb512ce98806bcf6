import type { DriverContext } from '../broker/remote/driver.js';
import type { StoreClock } from '../broker/remote/store-clock.js';
import type { Connect, Connection } from './connection.js';
import type { Session } from './session.js';
import type { Statements } from './statements.js';

const INTERVAL_MS = 1000;
/** Topics that come and go leave dead rows too, even with no events. */
const MAX_VACUUM_INTERVAL_MS = 600_000;

interface Report {
  readonly hasMore: boolean;
  readonly needsVacuum: boolean;
  readonly micros: number;
}

/** Tells the database that this node is alive, and does this node's share of trimming and vacuuming. */
export class Maintenance {
  #dueAt = 0;
  #vacuumedAt = performance.now();
  #vacuumConnection: Connection | undefined;

  constructor(
    private readonly node: string,
    private readonly context: DriverContext,
    private readonly clock: StoreClock,
    private readonly connect: Connect,
    private readonly statements: Statements,
  ) {}

  get isDue(): boolean {
    return performance.now() >= this.#dueAt;
  }

  async run(session: Session): Promise<void> {
    const { size = 0, ttl = 0, maxBytes = 0 } = this.context.history ?? {};
    const sentAt = performance.now();
    const report = await session.call<Report>('maintain', this.node, session.number, size, ttl, maxBytes);
    this.clock.observe(report.micros, sentAt, performance.now());
    this.#dueAt = report.hasMore ? 0 : performance.now() + INTERVAL_MS;
    const needsVacuum = report.needsVacuum || performance.now() - this.#vacuumedAt > MAX_VACUUM_INTERVAL_MS;
    if (needsVacuum && !this.#vacuumConnection) void this.#vacuum();
  }

  close(): void {
    this.#vacuumConnection?.close();
    this.#vacuumConnection = undefined;
  }

  /** Autovacuum comes once a minute at best, and PGlite has none. A second connection keeps events flowing meanwhile. */
  async #vacuum(): Promise<void> {
    this.#vacuumedAt = performance.now();
    try {
      this.#vacuumConnection = this.connect();
      await this.#vacuumConnection.query(this.statements.vacuum());
    } catch (error) {
      const wasClosed = this.#vacuumConnection === undefined;
      if (!wasClosed) this.context.warn({ reason: (error as Error).message }, 'Could not vacuum the tables.');
    } finally {
      this.close();
    }
  }
}
