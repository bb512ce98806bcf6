import { collectBytes } from '../../../protocol/byte-writer.js';
import type { Execution } from '../execution.js';
import { type FieldError, locate } from '../field-error.js';
import { completePosition, executeSelection } from '../interpreter.js';
import { type Job, Progress } from './progress.js';
import { type Ledger, type Output, Stream, type Task, Work } from './work.js';

/** Each has a buffer of its own. */
const MAX_RUNNING = 1000;

/** Runs deferred fields and streamed items, each in an execution of its own. A stream has one item under way. */
export class Jobs {
  readonly progress = new Progress(this);
  #queue: Job[] = [];
  #started = 0;
  readonly #running = new Map<Job, Execution>();

  /** `onProgress` hears whenever a job has got further. */
  constructor(
    private readonly root: Execution,
    private readonly ledger: Ledger,
    private readonly onProgress: () => void,
  ) {}

  enqueue(job: Job): void {
    if (!(job instanceof Stream)) {
      if (job.queued) return;
      job.queued = true;
    }
    this.#queue.push(job);
  }

  cancel(job: Job): void {
    this.#running.get(job)?.abandon();
    this.#running.delete(job);
  }

  cancelAll(): void {
    for (const job of this.#running.keys()) this.cancel(job);
    this.#queue = [];
    this.#started = 0;
  }

  /** Starts the job that has waited longest. False if none waits, or too many run. */
  startNext(): boolean {
    if (this.#started === this.#queue.length || this.#running.size >= MAX_RUNNING) return false;
    const job = this.#queue[this.#started++];
    // Taking from the front one by one would copy a long queue each time.
    if (this.#started * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#started);
      this.#started = 0;
    }
    if (job instanceof Stream) this.#pull(job);
    else if (job.fragments.some(({ closed }) => !closed)) this.#runTask(job);
    return true;
  }

  #runTask(task: Task): void {
    this.#run(
      task,
      (x) => executeSelection(x, task.selection, task.source, task.at),
      (output) => this.progress.taskDone(task, output),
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
    this.#run(
      stream,
      (x) => completePosition(x, item, value, { prev: stream.at, key: stream.index, typename: undefined }),
      (output) => this.progress.itemDone(stream, output),
      (failure) => this.progress.endStream(stream, failure),
    );
  }

  #end(stream: Stream, failure?: FieldError): void {
    if (stream.closed) return;
    this.progress.endStream(stream, failure);
    this.onProgress();
  }

  #run(
    job: Job,
    write: (x: Execution) => void,
    onDone: (output: Output) => void,
    onFailure: (failure: FieldError) => void,
  ): void {
    const work = new Work(this.ledger);
    const x = this.root.fork(work);
    const finish = (): void => {
      if (x.abandoned) return;
      this.#running.delete(job);
      work.prune();
      const json = collectBytes((writer) => x.writeTo(writer, 0));
      x.writer.release();
      // The error that made it all null was the last.
      if (work.nulls.has(undefined)) onFailure(x.errors!.at(-1)!);
      else onDone({ json, errors: x.errors, work });
      this.onProgress();
    };
    this.#running.set(job, x);
    try {
      write(x);
    } catch (error) {
      x.nullify(0, 0, locate(error, undefined, job.at), undefined);
    }
    if (x.open.length === 0) finish();
    else x.whenComplete(0, finish);
  }
}
