import { AsyncResource } from 'node:async_hooks';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import type { Errors, IncrementalFormat, Subject, Update } from '../../../protocol/incremental.js';
import { Payload } from '../../../protocol/payload.js';
import { splitAggregates } from '../aggregate-errors.js';
import { Account } from '../budget.js';
import { toPayload, writeErrorsAndData } from '../execute.js';
import type { Execution } from '../execution.js';
import { type AdmitPart, Jobs } from './jobs.js';
import { PendingResults, Work } from './work.js';

/** No further job starts once a payload holds this much, which also bounds how far a list is read ahead. */
const FULL_PIECES = 100;
const FULL_BYTES = 64 * 1024;

/** Turns what was thrown into what the client sees: one for one, once aggregates have been split. */
export type FormatErrors = (errors: readonly unknown[]) => Errors;

interface Request {
  resolve(payload: Payload | undefined): void;
  reject(error: unknown): void;
}

/** The payloads after an operation's first. Nothing is started except while a call of `next` waits. */
export class LaterPayloads {
  /** False once the last payload has been given out, or the operation abandoned. */
  hasNext = true;
  /** A limit on memory has cut the operation short. */
  refused = false;
  readonly #pending: PendingResults;
  readonly #jobs: Jobs;
  /** Whoever calls `next` is in some other async context, such as that of a socket's drain. */
  readonly #context = new AsyncResource('molinillo');
  /** The results that have been announced to the client and have not ended. */
  readonly #awaited = new Set<Subject>();
  #request: Request | undefined;
  #firstIsWritten = false;
  /** The last payload of a refused operation, until `next` is called for it. */
  #refusal: Payload | undefined;
  #advancing = false;
  #flushing: NodeJS.Immediate | undefined;

  /** `root` must not have started yet. */
  constructor(
    private readonly root: Execution,
    private readonly format: IncrementalFormat,
    private readonly formatErrors: FormatErrors,
    admit?: AdmitPart,
  ) {
    this.#pending = new PendingResults(new Account(root.budget, (error) => this.#refuse(error)));
    root.work = new Work(this.#pending, () => this.abandon());
    this.#jobs = new Jobs(root, this.#pending, () => this.#advance(), admit);
  }

  /** The payload of the finished root execution. It is an ordinary result if nothing is left for later. */
  first(): Payload {
    const { root } = this;
    const { progress } = this.#jobs;
    this.#firstIsWritten = true;
    const errors = root.errors && this.formatErrors(root.errors);
    root.work!.prune();
    progress.publish(root.work!);
    root.work = new Work(this.#pending, () => this.abandon());
    this.hasNext = this.#pending.open.size > 0 || this.#refusal !== undefined;
    if (!this.hasNext) return toPayload(root, errors);
    const writer = writeErrorsAndData(root, errors);
    this.format.endFirst(writer, this.#takeUpdate().announced);
    return new Payload(writer);
  }

  /** Gives undefined after the last payload. Rejects if errors cannot be formatted. One call may wait at a time. */
  next(): Promise<Payload | undefined> {
    if (this.#request) throw new Error('The payload before is still awaited.');
    if (!this.hasNext || this.#refusal) return Promise.resolve(this.#takeRefusal());
    return new Promise((resolve, reject) => {
      this.#request = { resolve, reject };
      this.#advance();
    });
  }

  /** Starts no further resolver, and returns every iterator. Abandoning the root execution does the same. */
  abandon(): void {
    if (!this.hasNext) return;
    this.hasNext = false;
    this.#takeRefusal()?.release();
    this.#pending.account.close();
    clearImmediate(this.#flushing);
    this.#context.runInAsyncScope(() => {
      this.#jobs.cancelAll();
      this.#pending.closeAll();
    });
    this.#request?.resolve(undefined);
    this.#request = undefined;
  }

  /** Abandons the rest, and gives a last payload that says why. The client must still be waiting for one. */
  abort(error: unknown): Payload {
    const refusal = this.#refusal && this.#takeRefusal();
    if (refusal) return refusal;
    this.abandon();
    const errors = this.#context.runInAsyncScope(() => this.formatErrors([error]));
    const writer = ByteWriter.acquire();
    this.format.writeAbort(writer, [...this.#awaited], errors);
    this.#awaited.clear();
    return new Payload(writer);
  }

  #refuse(error: unknown): void {
    this.refused = true;
    if (!this.#firstIsWritten) {
      this.root.refuse(error);
      return this.root.work!.prune();
    }
    const request = this.#request;
    this.#request = undefined;
    const last = this.abort(error);
    if (request) return request.resolve(last);
    this.#refusal = last;
    this.hasNext = true;
  }

  #takeRefusal(): Payload | undefined {
    const last = this.#refusal;
    this.#refusal = undefined;
    this.hasNext = false;
    return last;
  }

  #advance(): void {
    if (this.#advancing || !this.#request) return;
    this.#advancing = true;
    this.#context.runInAsyncScope(this.#startJobs, this);
    this.#advancing = false;
  }

  #startJobs(): void {
    const { progress } = this.#jobs;
    while (progress.pieces < FULL_PIECES && progress.bytes < FULL_BYTES && this.#jobs.advance())
      this.root.budget.enforce();
    const { entries, endings } = progress.update;
    // Jobs that finish in this turn of the event loop share a payload, and other clients are served between payloads.
    if (this.#request && entries.length + endings.length > 0)
      this.#flushing ??= setImmediate(() => this.#flush());
  }

  #flush(): void {
    const request = this.#request!;
    const update = this.#takeUpdate();
    const hasNext = this.#pending.open.size > 0;
    this.#flushing = undefined;
    if (hasNext && !this.format.tells(update)) return this.#advance();
    this.#request = undefined;
    try {
      this.#formatErrorsOf(update);
      const writer = ByteWriter.acquire();
      this.format.writeUpdate(writer, update, hasNext);
      this.hasNext &&= hasNext;
      request.resolve(new Payload(writer));
    } catch (error) {
      this.abandon();
      request.reject(error);
    }
  }

  #takeUpdate(): Update {
    const update = this.#jobs.progress.takeUpdate();
    for (const subject of update.announced) this.#awaited.add(subject);
    for (const { subject } of update.endings) this.#awaited.delete(subject);
    return update;
  }

  /** Formats all of an update's errors in one call, since the formatter bounds what each call logs. */
  #formatErrorsOf({ entries, endings }: Update): void {
    const failed = [...entries, ...endings].filter(({ errors }) => errors);
    if (failed.length === 0) return;
    const thrown = failed.map(({ errors = [] }) => splitAggregates(errors));
    const formatted = this.formatErrors(thrown.flat());
    let start = 0;
    for (const [index, part] of failed.entries()) {
      const end = start + thrown[index].length;
      part.errors = formatted.slice(start, end);
      start = end;
    }
  }
}
