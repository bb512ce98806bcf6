import { setImmediate as nextTurn } from 'node:timers/promises';
import { OperationTypeNode } from 'graphql';
import type { Payload } from '../../protocol/payload.js';
import type { RequestParams } from '../../protocol/request-params.js';
import { WireError } from '../../protocol/wire-error.js';
import type { Failure } from '../pipeline/errors.js';
import { codedError } from '../support/error-codes.js';
import { deferred } from '../support/maybe-promise.js';
import type { Exchange } from './exchange.js';
import { HttpOperation, type HttpTools } from './http-operation.js';

/** An item that cannot be read is that item's failure alone. */
export type Item = RequestParams | WireError;

/** Undefined if the client has left. */
type Outcome = Payload | Failure | undefined;

type State =
  /** Its kind is not known yet, or it is a mutation. No later item may start. */
  | { readonly kind: 'exclusive' }
  /** It is a mutation, and runs once all before it have been answered. */
  | { readonly kind: 'waiting'; readonly proceed: () => void }
  | { readonly kind: 'query' }
  | { readonly kind: 'done'; readonly outcome: Outcome };

/** Starts a batch's items in order, as its results are asked for. Queries overlap, and a mutation runs alone. */
export class BatchQueue {
  /** The items that have started and have not been answered. */
  readonly #started: { state: State; cancel?(): void }[] = [];
  #nextIndex = 0;
  #changed = deferred();

  constructor(
    private readonly tools: HttpTools,
    private readonly exchange: Exchange,
    private readonly items: readonly Item[],
    private readonly concurrency: number,
  ) {}

  /** The outcome of the first item that has not been answered. */
  async nextOutcome(): Promise<Outcome> {
    while (this.exchange.channel) {
      const first = this.#started.at(0);
      if (first?.state.kind === 'done') {
        this.#started.shift();
        return first.state.outcome;
      }
      if (first?.state.kind === 'waiting') first.state.proceed();
      if (this.#mayStart()) {
        // Each item may take as long as a request of its own, so other clients are served in between.
        if (this.#nextIndex > 0) await nextTurn();
        if (this.exchange.channel) this.#start(this.items[this.#nextIndex++]);
      } else {
        this.#changed = deferred();
        await this.#changed.promise;
      }
    }
    return undefined;
  }

  cancel(): void {
    for (const item of this.#started) item.cancel?.();
  }

  #mayStart(): boolean {
    const running = this.#started.filter(({ state }) => state.kind !== 'done');
    const hasRoom = running.length < this.concurrency && running.every(({ state }) => state.kind === 'query');
    return hasRoom && this.#nextIndex < this.items.length;
  }

  #start(item: Item): void {
    const { tools, exchange } = this;
    const { eviction } = exchange;
    if (eviction || item instanceof WireError) {
      this.#started.push({ state: { kind: 'done', outcome: tools.errors.toFailure(eviction ?? item) } });
      return;
    }
    const operation = new BatchItem(tools, exchange, item, () => this.#changed.resolve());
    this.#started.push(operation);
    tools.pipeline.start(operation);
  }
}

class BatchItem extends HttpOperation {
  state: State = { kind: 'exclusive' };

  constructor(
    tools: HttpTools,
    exchange: Exchange,
    params: RequestParams,
    private readonly onChange: () => void,
  ) {
    super(tools, exchange, params);
  }

  override checkKind(kind: OperationTypeNode): void {
    if (kind === OperationTypeNode.SUBSCRIPTION)
      throw codedError('BAD_REQUEST', 'A batch cannot hold a subscription.');
  }

  override whenMayRun(): Promise<void> | undefined {
    if (this.prepared?.kind === OperationTypeNode.QUERY) {
      this.#become({ kind: 'query' });
      return undefined;
    }
    const turn = deferred();
    this.#become({ kind: 'waiting', proceed: turn.resolve });
    return turn.promise;
  }

  override get carriesLiveQuery(): boolean {
    return false;
  }

  override incrementalFormat(): undefined {}

  protected override sendResult(payload: Payload): void {
    this.#become({ kind: 'done', outcome: payload.keep() });
  }

  protected override sendFailure(failure: Failure): void {
    this.#become({ kind: 'done', outcome: failure });
  }

  protected override onEnd(): void {
    this.#become({ kind: 'done', outcome: undefined });
  }

  #become(state: State): void {
    if (this.state.kind === 'done') return;
    this.state = state;
    this.onChange();
  }
}
