import { collectBytes } from '../../../protocol/byte-writer.js';
import { BYTES_PER_ERROR } from '../draft.js';
import type { Execution } from '../execution.js';
import { type FieldError, locate, type Path } from '../field-error.js';
import { completePosition, executeSelection } from '../interpreter.js';
import { type Job, Progress } from './progress.js';
import { type PendingResults, type Output, Stream, type Task, Work } from './work.js';

/** A job counts from when it starts, or asks its list for an item, until its output is in a payload. */
const MAX_RUNNING = 1000;
/** A job has an execution and a buffer of its own. */
const BYTES_PER_JOB = 5000;

/** Undefined lets a part run in the operation's context. A promise gives another context, or rejects to deny the part. */
export type AdmitPart = (path: Path) => Promise<unknown> | undefined;

/** Runs deferred fields and streamed items, each in an execution of its own. A stream has one item under way. */
export class Jobs {
  readonly progress: Progress;
  #queue: Job[] = [];
  #started = 0;
  /** A stream has no execution while it waits for an item, or for room in a payload. */
  readonly #running = new Map<Job, Execution | undefined>();
  /** Completed items that wait for room in a payload, oldest first. */
  readonly #completedItems = new Map<Stream, Output>();

  /** `onProgress` is called whenever a job finishes or a stream ends. */
  constructor(
    private readonly root: Execution,
    private readonly pending: PendingResults,
    private readonly onProgress: () => void,
    private readonly admit: AdmitPart | undefined,
  ) {
    this.progress = new Progress(this, pending.account);
  }

  enqueue(job: Job): void {
    if (!(job instanceof Stream)) {
      if (job.queued) return;
      job.queued = true;
    }
    this.#queue.push(job);
  }

  cancel(job: Job): void {
    this.#running.get(job)?.abandon();
    this.#retire(job);
  }

  cancelAll(): void {
    for (const job of this.#running.keys()) this.cancel(job);
    this.#completedItems.clear();
    // Taking the update queues the jobs that it has held back, which are dropped with the others.
    this.progress.takeUpdate();
    this.#queue = [];
    this.#started = 0;
  }

  /** Puts a completed item into the payload, or else starts a job. False if neither can be done. */
  advance(): boolean {
    for (const [stream, output] of this.#completedItems) {
      this.#completedItems.delete(stream);
      this.pending.account.charge(-output.bytes);
      this.#retire(stream);
      this.progress.itemDone(stream, output);
      return true;
    }
    return this.#startNext();
  }

  /** Starts the job that has waited longest. False if none waits, or too many run. */
  #startNext(): boolean {
    if (this.#started === this.#queue.length || this.#running.size >= MAX_RUNNING) return false;
    const job = this.#queue[this.#started++];
    // Taking from the front one by one would copy a long queue each time.
    if (this.#started * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#started);
      this.#started = 0;
    }
    if (!(job instanceof Stream) && job.fragments.every(({ closed }) => closed)) return true;
    this.#running.set(job, undefined);
    this.pending.account.charge(BYTES_PER_JOB);
    if (job instanceof Stream) this.#pull(job);
    else this.#runTask(job);
    return true;
  }

  #retire(job: Job): void {
    if (this.#running.delete(job)) this.pending.account.charge(-BYTES_PER_JOB);
  }

  #runTask(task: Task): void {
    this.#run(
      task,
      this.admit?.(task.at),
      (x) => executeSelection(x, task.selection, task.source, task.at),
      (output) => {
        this.#retire(task);
        this.progress.taskDone(task, output);
      },
      (failure) => this.progress.taskFailed(task, failure),
    );
  }

  #pull(stream: Stream): void {
    const { iterator, isAsync, item } = stream.source;
    const fail = (error: unknown): void => this.#end(stream, locate(error, item.field.nodes, stream.at));
    const take = (step: IteratorResult<unknown>): void => this.#take(stream, step);
    try {
      if (isAsync) Promise.resolve(iterator.next()).then(take).catch(fail);
      else take(iterator.next() as IteratorResult<unknown>);
    } catch (error) {
      fail(error);
    }
  }

  #take(stream: Stream, { done, value }: { done?: boolean; value: unknown }): void {
    const { item } = stream.source;
    if (stream.closed) return this.root.drop(item, value);
    if (done) {
      stream.exhausted = true;
      return this.#end(stream);
    }
    const admission = this.admit?.(stream.at);
    // The item may be a promise that rejects while the admission is awaited.
    if (admission) this.root.setAside(item.field, value);
    this.#run(
      stream,
      admission,
      (x) => completePosition(x, item, value, { prev: stream.at, key: stream.index, typename: undefined }),
      (output) => {
        this.#completedItems.set(stream, output);
        this.pending.account.charge(output.bytes);
      },
      (failure) => this.progress.endStream(stream, failure),
    );
  }

  #end(stream: Stream, failure?: FieldError): void {
    if (stream.closed) return;
    this.#retire(stream);
    this.progress.endStream(stream, failure);
    this.onProgress();
  }

  #run(
    job: Job,
    admission: Promise<unknown> | undefined,
    write: (x: Execution) => void,
    onDone: (output: Output) => void,
    onFailure: (failure: FieldError) => void,
  ): void {
    const work = new Work(this.pending);
    const x = this.root.fork(work);
    const finish = (): void => {
      if (x.abandoned) return;
      this.#running.set(job, undefined);
      work.prune();
      const json = collectBytes((writer) => x.writeTo(writer, 0));
      x.writer.release();
      const { errors } = x;
      if (errors && work.nulls.has(undefined)) {
        this.#retire(job);
        // The last error is the one that made the whole output null.
        onFailure(errors[errors.length - 1]);
      } else onDone({ json, errors, work, bytes: json.length + (errors?.length ?? 0) * BYTES_PER_ERROR });
      this.root.budget.enforce();
      this.onProgress();
    };
    const writeIn = (context: unknown): void => {
      x.context = context;
      write(x);
    };
    this.#running.set(job, x);
    try {
      if (admission) x.defer(admission, undefined, job.at, false, writeIn);
      else write(x);
    } catch (error) {
      x.nullify(0, 0, locate(error, undefined, job.at), undefined);
    }
    if (x.endFirstPass(0)) finish();
    else x.whenComplete(0, finish);
  }
}
