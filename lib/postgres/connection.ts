/** A way to the database. It starts connecting when it is made, and takes one query at a time. */
export interface Connection {
  /**
   * Runs the statements as one transaction, and gives the column `result` of the last one's first row. It settles in
   * bounded time, and rejects only with a `PostgresError`.
   */
  query(statements: string): Promise<string | undefined>;
  /** Rejects the query that is running. */
  close(): void;
}

export type Connect = () => Connection;

export interface QueryResult {
  readonly rows: readonly unknown[];
}

/** How long a query may wait with no sign of life from the database. */
export const SILENCE_TIMEOUT_MS = 5000;

export function lastResult(results: QueryResult | QueryResult[]): string | undefined {
  const row = [results].flat().at(-1)?.rows[0] as { result?: string | null } | undefined;
  return row?.result ?? undefined;
}
