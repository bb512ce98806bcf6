import { responsePathAsArray, type ResponsePath } from 'graphql';
import type { PathKeys, Subject } from '../../../protocol/incremental.js';
import { codedError } from '../../support/error-codes.js';
import type { Account } from '../budget.js';
import { returnIterator } from '../dropped.js';
import type { FieldError, Path } from '../field-error.js';
import type { Deferred, Selection, Shape } from '../plan.js';
import type { Usage } from './split-fields.js';

/** Lists multiply the fragments of a document. Each that waits keeps its object alive. */
const MAX_OPEN = 50_000;
/** About what each takes on the heap, with its entries in the ledger and in the queue of jobs. */
const BYTES_PER_PROMISED = 900;
const BYTES_PER_TASK = 400;

/** What all the executions of one operation have put off. */
export class Ledger {
  /** The fragments and streams that have not ended. */
  readonly open = new Set<Promised>();
  /** The fragments that begin on each object, by its path. The root's are under the ledger itself. */
  readonly fragmentsAt = new WeakMap<object, Map<Usage, Fragment>>();

  constructor(readonly account: Account) {}

  /** A fragment on the root stays reachable from the ledger, so it lets go of its work here. */
  closeAll(): void {
    for (const promised of this.open) {
      promised.close();
      if (!(promised instanceof Fragment)) continue;
      promised.tasks.clear();
      promised.children.length = 0;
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

/** Something that the client will be told to wait for. */
export abstract class Promised implements Subject {
  /** Given when it is announced. */
  id = -1;
  #path: PathKeys | undefined;
  #bytes = 0;

  constructor(
    private readonly ledger: Ledger,
    readonly at: Path,
    readonly label: string | undefined,
  ) {
    ledger.open.add(this);
    this.charge(BYTES_PER_PROMISED);
  }

  get path(): PathKeys {
    return (this.#path ??= responsePathAsArray(this.at));
  }

  get closed(): boolean {
    return !this.ledger.open.has(this);
  }

  /** Charges the operation for memory that is held until this closes. */
  charge(bytes: number): void {
    this.#bytes += bytes;
    this.ledger.account.charge(bytes);
  }

  close(): void {
    if (this.ledger.open.delete(this)) this.ledger.account.charge(-this.#bytes);
  }
}

/** One `@defer` on one object. It is sent when all of its tasks are done. */
export class Fragment extends Promised {
  parent: Fragment | undefined;
  readonly children: Fragment[] = [];
  /** Those that have not been sent, each after the one that made its object. */
  readonly tasks = new Set<Task>();
  unfinished = 0;
  failure: FieldError | undefined;
}

/** The rest of a list. */
export class Stream extends Promised {
  /** That of the next item. */
  index = 0;
  exhausted = false;

  constructor(
    ledger: Ledger,
    override readonly at: ResponsePath,
    label: string | undefined,
    readonly source: StreamSource,
  ) {
    super(ledger, at, label);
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

/** What one execution has put off. */
export class Work {
  fragments: Fragment[] = [];
  tasks: Task[] = [];
  streams: Stream[] = [];
  /** The positions that errors have made null. Undefined stands for all that the execution wrote. */
  readonly nulls = new Set<Path>();
  #abandoned = false;

  constructor(
    readonly ledger: Ledger,
    private readonly onAbandon?: () => void,
  ) {}

  defer({ usages, groups }: Deferred, source: unknown, at: Path): void {
    const { ledger } = this;
    ledger.checkRoom(usages.length);
    const own = new Map<Usage, Fragment>();
    ledger.fragmentsAt.set(at ?? ledger, own);
    for (const usage of usages) {
      const fragment = new Fragment(ledger, at, usage.label);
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
    const stream = new Stream(this.ledger, at, label, source);
    this.streams.push(stream);
    if (this.#abandoned) this.abandon();
    this.ledger.checkRoom(0);
    return stream;
  }

  /** The execution has ended. What lies under a null is forgotten, and so is a list that had no more items. */
  prune(): void {
    const stays = (promised: Promised): boolean => {
      if (this.#isNull(promised.at) || (promised instanceof Stream && promised.exhausted)) promised.close();
      return !promised.closed;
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

  #fragmentOf(usage: Usage, at: Path): Fragment {
    return this.ledger.fragmentsAt.get(at ?? this.ledger)?.get(usage) ?? this.#fragmentOf(usage, at!.prev);
  }
}
