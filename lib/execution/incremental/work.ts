import { responsePathAsArray, type ResponsePath } from 'graphql';
import type { PathKeys, Subject } from '../../../protocol/incremental.js';
import { codedError } from '../../support/error-codes.js';
import type { Account } from '../budget.js';
import { returnIterator } from '../dropped.js';
import type { FieldError, Path } from '../field-error.js';
import type { Deferred, Selection, Shape } from '../plan.js';
import type { DeferUsage } from './split-fields.js';

/** Lists multiply a document's fragments, and each pending fragment keeps its object alive. */
const MAX_OPEN = 50_000;
/** About what a pending result and a task take on the heap, with their entries in sets and queues. */
const BYTES_PER_PENDING_RESULT = 900;
const BYTES_PER_TASK = 400;

/** The deferred fragments and streamed lists of one operation. */
export class PendingResults {
  /** The fragments and streams that have not ended. */
  readonly open = new Set<PendingResult>();
  /** The fragments that begin on each object, by its path. The root has no path, so its key is `this`. */
  readonly fragmentsAt = new WeakMap<object, Map<DeferUsage, Fragment>>();

  constructor(readonly account: Account) {}

  /** A fragment on the root stays reachable through `fragmentsAt`, so each fragment lets go of its work here. */
  closeAll(): void {
    for (const result of this.open) {
      result.close();
      if (!(result instanceof Fragment)) continue;
      result.tasks.clear();
      result.children.length = 0;
    }
  }

  checkRoom(count: number): void {
    this.account.budget.enforce();
    if (this.account.refusal) throw this.account.refusal;
    if (this.open.size + count <= MAX_OPEN) return;
    throw codedError(
      'LIMIT_EXCEEDED',
      `More than ${MAX_OPEN} deferred fragments and streamed lists are waiting.`,
    );
  }
}

/** A deferred fragment or a streamed list that the client will be told to wait for. */
export abstract class PendingResult implements Subject {
  /** Negative until the result is announced to the client. */
  id = -1;
  #path: PathKeys | undefined;
  #bytes = 0;

  constructor(
    private readonly pending: PendingResults,
    readonly at: Path,
    readonly label: string | undefined,
  ) {
    pending.open.add(this);
    this.charge(BYTES_PER_PENDING_RESULT);
  }

  get path(): PathKeys {
    return (this.#path ??= responsePathAsArray(this.at));
  }

  get closed(): boolean {
    return !this.pending.open.has(this);
  }

  /** Charges the operation for memory that is held until this result closes. */
  charge(bytes: number): void {
    this.#bytes += bytes;
    this.pending.account.charge(bytes);
  }

  close(): void {
    if (this.pending.open.delete(this)) this.pending.account.charge(-this.#bytes);
  }
}

/** One `@defer` on one object. It is sent when all of its tasks are done. */
export class Fragment extends PendingResult {
  parent: Fragment | undefined;
  readonly children: Fragment[] = [];
  /** The unsent tasks. Each comes after the task that resolved its object. */
  readonly tasks = new Set<Task>();
  unfinished = 0;
  failure: FieldError | undefined;
}

/** The rest of a list. */
export class Stream extends PendingResult {
  /** The index of the next item. */
  index = 0;
  exhausted = false;

  constructor(
    pending: PendingResults,
    override readonly at: ResponsePath,
    label: string | undefined,
    readonly source: StreamSource,
  ) {
    super(pending, at, label);
  }

  override close(): void {
    if (this.closed) return;
    super.close();
    if (!this.exhausted) returnIterator(this.source.iterator);
  }
}

interface StreamSource {
  readonly iterator: Iterator<unknown> | AsyncIterator<unknown>;
  readonly isAsync: boolean;
  readonly item: Shape;
}

/** What an execution has written, and the work that it leaves. */
export interface Output {
  readonly json: Uint8Array;
  readonly errors: FieldError[] | undefined;
  readonly work: Work;
  /** About what the JSON and the errors take in memory. */
  readonly bytes: number;
}

/** Fields of one object that are executed together, for one or more fragments. */
export interface Task {
  readonly fragments: readonly Fragment[];
  readonly selection: Selection;
  readonly source: unknown;
  readonly at: Path;
  queued: boolean;
  output: Output | undefined;
}

/** A task that several fragments share is charged once. */
export function chargeFirstOpen(fragments: readonly Fragment[], bytes: number): void {
  fragments.find(({ closed }) => !closed)?.charge(bytes);
}

/** The fragments, tasks and streams that one execution has left for later payloads. */
export class Work {
  fragments: Fragment[] = [];
  tasks: Task[] = [];
  streams: Stream[] = [];
  /** The positions that errors have made null. Undefined stands for all that the execution wrote. */
  readonly nulls = new Set<Path>();
  #abandoned = false;

  constructor(
    readonly pending: PendingResults,
    private readonly onAbandon?: () => void,
  ) {}

  defer({ usages, groups }: Deferred, source: unknown, at: Path): void {
    const { pending } = this;
    pending.checkRoom(usages.length);
    const own = new Map<DeferUsage, Fragment>();
    pending.fragmentsAt.set(at ?? pending, own);
    for (const usage of usages) {
      const fragment = new Fragment(pending, at, usage.label);
      fragment.parent = usage.parent && this.#fragmentOf(usage.parent, at);
      own.set(usage, fragment);
      this.fragments.push(fragment);
    }
    for (const { owners, selection } of groups) {
      const fragments = owners.map((usage) => this.#fragmentOf(usage, at));
      chargeFirstOpen(fragments, BYTES_PER_TASK);
      this.tasks.push({ fragments, selection, source, at, queued: false, output: undefined });
    }
    if (this.#abandoned) this.abandon();
  }

  stream(at: ResponsePath, label: string | undefined, source: StreamSource): Stream {
    const stream = new Stream(this.pending, at, label, source);
    this.streams.push(stream);
    if (this.#abandoned) this.abandon();
    this.pending.checkRoom(0);
    return stream;
  }

  /** Called when the execution has ended. Drops the work under a null, and each list that had no more items. */
  prune(): void {
    const stays = (result: PendingResult): boolean => {
      if (this.#isNull(result.at) || (result instanceof Stream && result.exhausted)) result.close();
      return !result.closed;
    };
    this.fragments = this.fragments.filter(stays);
    this.streams = this.streams.filter(stays);
    this.tasks = this.tasks.filter(({ at }) => !this.#isNull(at));
  }

  abandon(): void {
    this.#abandoned = true;
    this.nulls.add(undefined);
    this.prune();
    this.onAbandon?.();
  }

  #isNull(at: Path): boolean {
    return this.nulls.size > 0 && (this.nulls.has(at) || (at !== undefined && this.#isNull(at.prev)));
  }

  #fragmentOf(usage: DeferUsage, at: Path): Fragment {
    return this.pending.fragmentsAt.get(at ?? this.pending)?.get(usage) ?? this.#fragmentOf(usage, at!.prev);
  }
}
