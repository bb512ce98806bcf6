import { responsePathAsArray } from 'graphql';
import type { Ending, ItemsEntry, Update } from '../../../protocol/incremental.js';
import type { Account } from '../budget.js';
import type { FieldError } from '../field-error.js';
import {
  chargeFirstOpen,
  type Fragment,
  type Output,
  type PendingResult,
  type Stream,
  type Task,
  type Work,
} from './work.js';

export type Job = Task | Stream;

/** Starts and cancels jobs as `Progress` decides. */
interface JobQueue {
  /** The job may start now. */
  enqueue(job: Job): void;
  /** No fragment wants the task any more. */
  cancel(task: Task): void;
}

/**
 * Decides what the client is told, and when. A fragment is announced once its parent has been sent, and is sent
 * whole or not at all. A task that several fragments share goes with the first of them to be done.
 */
export class Progress {
  /** The content of the next payload. Its errors are not formatted yet. */
  update = emptyUpdate();
  /** How many fragments, items and failures the update holds, and the bytes of its data. */
  pieces = 0;
  bytes = 0;
  /** These jobs start once the update has been sent, so that no result comes in the payload that announces it. */
  #held: Job[] = [];
  readonly #itemsEntries = new Map<Stream, ItemsEntry>();
  #nextId = 0;

  constructor(
    private readonly queue: JobQueue,
    private readonly account: Account,
  ) {}

  takeUpdate(): Update {
    const { update } = this;
    this.update = emptyUpdate();
    this.account.charge(-this.bytes);
    this.pieces = 0;
    this.bytes = 0;
    this.#itemsEntries.clear();
    for (const job of this.#held.splice(0)) this.queue.enqueue(job);
    return update;
  }

  /** Takes in the work left by data that is being sent: the first payload's, or an item's. */
  publish(work: Work): void {
    this.#adopt(work);
    for (const fragment of work.fragments) if (!fragment.parent) this.#announceFragment(fragment);
    this.#announceStreams(work);
  }

  taskDone(task: Task, output: Output): void {
    task.output = output;
    chargeFirstOpen(task.fragments, output.bytes);
    this.#adopt(output.work);
    for (const fragment of task.fragments) fragment.unfinished--;
    for (const fragment of task.fragments) this.#settle(fragment);
  }

  taskFailed(task: Task, failure: FieldError): void {
    for (const fragment of task.fragments) fragment.failure ??= failure;
    for (const fragment of task.fragments) this.#settle(fragment);
  }

  itemDone(stream: Stream, { json, errors, work }: Output): void {
    let entry = this.#itemsEntries.get(stream);
    if (!entry) {
      entry = { kind: 'items', subject: stream, index: stream.index, items: [], errors: undefined };
      this.#itemsEntries.set(stream, entry);
      this.update.entries.push(entry);
    }
    entry.items.push(json);
    if (errors) entry.errors = entry.errors?.concat(errors) ?? errors;
    this.#count(json);
    stream.index++;
    this.publish(work);
    this.queue.enqueue(stream);
  }

  endStream(stream: Stream, failure?: FieldError): void {
    stream.close();
    this.#end('items', stream, failure);
  }

  #adopt({ fragments, tasks }: Work): void {
    for (const fragment of fragments) {
      if (fragment.parent?.closed) fragment.close();
      else fragment.parent?.children.push(fragment);
    }
    for (const task of tasks) {
      const open = task.fragments.filter((fragment) => !fragment.closed);
      for (const fragment of open) {
        fragment.tasks.add(task);
        fragment.unfinished++;
      }
      if (open.some(isAnnounced)) this.queue.enqueue(task);
    }
  }

  #announce(result: PendingResult): void {
    result.id = this.#nextId++;
    this.update.announced.push(result);
  }

  #announceStreams({ streams }: Work): void {
    for (const stream of streams) {
      this.#announce(stream);
      this.#held.push(stream);
    }
  }

  /** A fragment with no field of its own is skipped, and the fragments inside it are announced. */
  #announceFragment(fragment: Fragment): void {
    if (fragment.tasks.size === 0) return this.#release(fragment);
    this.#announce(fragment);
    for (const task of fragment.tasks) this.#held.push(task);
    this.#settle(fragment);
  }

  #settle(fragment: Fragment): void {
    const { failure } = fragment;
    if (fragment.closed || !isAnnounced(fragment) || (!failure && fragment.unfinished > 0)) return;
    this.#end('data', fragment, failure);
    if (failure) return this.#discard(fragment);
    for (const task of fragment.tasks) this.#send(task, fragment);
    this.#release(fragment);
  }

  /** A shared task goes under the fragment nearest to its object. */
  #send(task: Task, done: Fragment): void {
    const subject = task.fragments
      .filter((fragment) => isAnnounced(fragment) && !fragment.closed)
      .reduce((best, fragment) => (fragment.path.length > best.path.length ? fragment : best), done);
    const { json, errors, work } = task.output!;
    const subPath = task.at === subject.at ? [] : responsePathAsArray(task.at).slice(subject.path.length);
    this.update.entries.push({ kind: 'data', subject, subPath, json, errors });
    this.#count(json);
    task.output = undefined;
    for (const fragment of task.fragments) fragment.tasks.delete(task);
    this.#announceStreams(work);
  }

  #release(fragment: Fragment): void {
    fragment.close();
    for (const child of fragment.children.splice(0)) this.#announceFragment(child);
  }

  #discard(fragment: Fragment): void {
    fragment.close();
    for (const task of fragment.tasks) {
      if (!task.fragments.every(({ closed }) => closed)) continue;
      this.queue.cancel(task);
      for (const stream of task.output?.work.streams ?? []) stream.close();
    }
    for (const child of fragment.children.splice(0)) this.#discard(child);
  }

  #end(of: Ending['of'], subject: PendingResult, failure: FieldError | undefined): void {
    this.update.endings.push({ of, subject, errors: failure && [failure] });
    if (failure) this.pieces++;
  }

  #count(json: Uint8Array): void {
    this.pieces++;
    this.bytes += json.length;
    this.account.charge(json.length);
  }
}

function isAnnounced({ id }: PendingResult): boolean {
  return id >= 0;
}

function emptyUpdate(): Update {
  return { announced: [], entries: [], endings: [] };
}
