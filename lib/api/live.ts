// eslint-disable-next-line @typescript-eslint/no-explicit-any -- only the application knows its objects
type KeyOf = (typeName: string, object: any) => string | number | bigint | null | undefined;

/** The `live` option. Times are in milliseconds. */
export interface LiveOptions {
  /** The least time between the starts of a query's executions. A change after a pause executes at once. Default: 50. */
  readonly throttle?: number | undefined;
  /** A new subscriber gets its group's result only if that is younger than this. Default: 5,000. */
  readonly maxAge?: number | undefined;
  /** Also executes this often, for data that nobody invalidates. Default: off. */
  readonly poll?: number | undefined;
  /** An object's id, for its key `Type:id`; or undefined if it has none. Default: `object.id`. */
  readonly keyOf?: KeyOf | undefined;
}

/** What a context also has on a server with `live`. */
export interface LiveContext {
  /**
   * Executes the live query again when one of these keys is invalidated. In an `ADMISSION` policy or a `subscribe`
   * resolver, admits the subscriber again. Does nothing in a plain query.
   */
  readonly dependsOn: (...keys: string[]) => void;
}

/** Why a live query was executed. `start` is for a new subscriber, and for one that was admitted again. */
export type LiveCause = 'start' | 'key' | 'event' | 'gap' | 'poll' | 'retry' | 'mutation';

/** Published on the `node:diagnostics_channel` channel `molinillo:live:execution` after each live execution. */
export interface LiveExecutionDiagnostics {
  readonly operationName: string | undefined;
  readonly cause: LiveCause;
  /** The invalidated key, if that was the cause. */
  readonly key: string | undefined;
  /** Why the result served only one subscriber; undefined if it was shared. */
  readonly notSharedBecause: string | undefined;
  /** How many keys the result depends on. */
  readonly keys: number;
  /** In milliseconds. */
  readonly duration: number;
}

/** The executions of the live operations of one name, since the server was made. */
export interface LiveOperationStats {
  readonly executions: number;
  readonly causes: Readonly<Partial<Record<LiveCause, number>>>;
  /** The invalidated key that last caused an execution. */
  readonly lastKey: string | undefined;
  /** Why the last execution served only one subscriber; undefined if it was shared. */
  readonly notSharedBecause: string | undefined;
}
