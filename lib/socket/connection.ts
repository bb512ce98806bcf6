import { OperationTypeNode } from 'graphql';
import { MessageType } from 'graphql-ws';
import type { WebSocket } from 'uWebSockets.js';
import { Close, encodeCloseReason } from '../../protocol/close-codes.js';
import type { SocketFormat } from '../../protocol/socket-formats.js';
import type { MessagePayload } from '../../protocol/socket-messages.js';
import type { Properties, RequestHeaders } from '../api/context.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import type { User } from '../auth/user.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Caller } from '../pipeline/scope.js';
import { Cancellation } from '../support/cancellation.js';
import type { Expirable } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { andThen, attempt, inOrder, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import { type Framer, Outbox, type Wire } from '../transport/outbox.js';
import { Identity } from './identity.js';
import { OperationTable } from './operation-table.js';
import { Session } from './session.js';
import type { SocketOperation } from './socket-operation.js';
import type { SocketTransport } from './transport.js';

/** Smaller messages gain too little from deflate to be worth its time. */
const MIN_COMPRESSED_BYTES = 256;
const SENT = 1;
const CONTROL_HEADER_BYTES = 2;

/** One socket's life: its stage, its operations, and the ways it ends. `messages.ts` says what it does meanwhile. */
export class Connection implements Caller, Wire, Expirable {
  readonly pipeline: Pipeline;
  readonly session: Session;
  readonly identity = new Identity(this);
  readonly outbox: Outbox;
  readonly operations = new OperationTable();
  readonly cancellation = new Cancellation();
  stage: 'opened' | 'connecting' | 'acknowledged' = 'opened';
  inheritedProperties: Properties | undefined;
  pendingHooks = 0;
  deadline: Expirable['deadline'];
  /** Undefined before it opens and once it has closed; using it then would throw. */
  #ws: WebSocket<unknown> | undefined;
  #unreadPongBytes = 0;
  #handshake: PromiseLike<void> | undefined;
  /** Set once it only waits for its running operations to answer. */
  #parting: { code: number; reason: string } | undefined;

  constructor(
    private readonly transport: SocketTransport,
    readonly format: SocketFormat,
    upgrade: { headers: RequestHeaders; url: string; remoteAddress: string },
  ) {
    this.pipeline = transport.pipeline;
    this.session = new Session(this, upgrade.headers, upgrade.url, upgrade.remoteAddress);
    this.outbox = new Outbox(this, this.pipeline.settings.limits.maxBufferedBytes);
  }

  get user(): User | null {
    return this.identity.user;
  }

  get vetted(): boolean {
    return this.identity.vetted;
  }

  get userRound(): number {
    return this.identity.round;
  }

  get headers(): RequestHeaders {
    return this.session.headers;
  }

  get interceptors(): readonly ISocketSessionInterceptor[] {
    return this.transport.interceptors;
  }

  get watchesResults(): boolean {
    return this.transport.watchesResults;
  }

  get isOpen(): boolean {
    return this.#ws !== undefined;
  }

  opened(ws: WebSocket<unknown>): void {
    this.#ws = ws;
    this.transport.initDeadlines.start(this);
  }

  /** Runs `connect`, which never throws, under `executionTimeout`. */
  awaitHandshake(connect: () => MaybePromise<void>): void {
    const { deadlines } = this.pipeline;
    this.stage = 'connecting';
    this.transport.initDeadlines.stop(this);
    // Made first, since a hook may close the socket before it returns, and `onClose` must wait for it even so.
    let settle!: () => void;
    this.#handshake = new Promise((resolve) => (settle = resolve));
    deadlines.start(this);
    void andThen(detached(connect), () => {
      deadlines.stop(this);
      this.#handshake = undefined;
      settle();
    });
  }

  acknowledge(payload: MessagePayload | undefined): void {
    this.stage = 'acknowledged';
    this.send({ type: MessageType.ConnectionAck, payload });
  }

  onDeadline(): void {
    const option = this.stage === 'opened' ? 'connectionInitTimeout' : 'executionTimeout';
    this.close(Close.ConnectionInitialisationTimeout, `Connection initialisation timeout (limits.${option})`);
  }

  /** If not, the client sends the operation again once it has reconnected. */
  takesOperations(): boolean {
    if (this.transport.draining) this.drain();
    return this.#parting === undefined;
  }

  send(message: object, framer?: Framer): void {
    this.outbox.send(this.format.encode(message), framer);
  }

  /** Calls a hook of each interceptor in order. One that throws is logged, and the next still runs. */
  notify(call: (interceptor: ISocketSessionInterceptor) => unknown): MaybePromise<void> {
    const log = (err: unknown): void =>
      this.pipeline.settings.logger.error({ err }, 'A socket interceptor threw.');
    return detached(() => inOrder(this.interceptors, (interceptor) => attempt(() => call(interceptor), log)));
  }

  forget(operation: SocketOperation): void {
    this.operations.delete(operation);
    this.reportComplete(operation.id);
    this.#closeIfDone();
  }

  reportComplete(id: string): void {
    if (this.interceptors.length === 0) return;
    this.#linger(this.notify((interceptor) => interceptor.onComplete?.(this.session, id)));
  }

  /** Closes with 1001, once its queries and mutations have answered and the client has been sent everything. */
  drain(): void {
    this.#part(
      Close.GoingAway,
      'The server is closing.',
      ({ prepared }) => prepared?.kind !== OperationTypeNode.SUBSCRIPTION,
    );
  }

  /** Closes once its running mutations have answered, since the client would send them again. */
  evict(code: number, reason: string): void {
    this.#part(code, reason, ({ mutating }) => mutating !== undefined);
  }

  crash(err: unknown): void {
    this.pipeline.settings.logger.error({ err }, 'Unexpected error on a socket.');
    this.close(Close.InternalServerError, 'Internal server error');
  }

  close(code: number, reason: string): void {
    this.outbox.flushAll();
    this.#ws?.end(code, encodeCloseReason(reason));
  }

  /** The socket is gone, by whichever side's doing. */
  closed(code: number, reason: string): void {
    this.#ws = undefined;
    this.transport.initDeadlines.stop(this);
    this.outbox.close();
    this.identity.close();
    for (const operation of this.operations.values()) operation.cancel();
    this.cancellation.cancel();
    if (this.interceptors.length === 0) return;
    this.#linger(
      andThen(this.#handshake, () =>
        this.notify((interceptor) => interceptor.onClose?.(this.session, code, reason)),
      ),
    );
  }

  /** The socket's own buffer has shrunk. */
  drained(): void {
    // A large message that is sent from within uWebSockets.js's handler, and only partly fits, is never finished.
    if (this.#ws?.getBufferedAmount() === 0) setImmediate(() => this.#resume());
  }

  /** uWebSockets.js has answered a ping frame. Its pongs do not pass the outbox, so they are counted here. */
  ponged(length: number): void {
    const isUnread = this.#ws !== undefined && this.#ws.getBufferedAmount() > 0;
    this.#unreadPongBytes = isUnread ? this.#unreadPongBytes + CONTROL_HEADER_BYTES + length : 0;
    if (this.#unreadPongBytes <= this.pipeline.settings.limits.maxBufferedBytes) return;
    this.outbox.close();
    this.overflow();
  }

  cork(write: () => void, messages: 'one' | 'several'): void {
    if (messages === 'one') write();
    else this.#ws?.cork(write);
  }

  write(bytes: Uint8Array): boolean {
    const ws = this.#ws!;
    const compress = this.transport.compresses && bytes.length >= MIN_COMPRESSED_BYTES;
    return ws.send(bytes, this.format.binary, compress) === SENT || ws.getBufferedAmount() === 0;
  }

  overflow(): void {
    this.pipeline.counters.slowConsumers++;
    this.close(Close.TryAgainLater, 'Slow consumer: more is unread than limits.maxBufferedBytes allows.');
  }

  #resume(): void {
    if (this.#ws?.getBufferedAmount() !== 0) return;
    this.outbox.resume();
    this.#closeIfDone();
  }

  #part(code: number, reason: string, mayFinish: (operation: SocketOperation) => boolean): void {
    this.#parting = this.#parting?.code === Close.Forbidden ? this.#parting : { code, reason };
    for (const operation of this.operations.values()) if (!mayFinish(operation)) operation.cancel();
    this.#closeIfDone();
  }

  #closeIfDone(): void {
    const parting = this.#parting;
    if (parting === undefined || this.operations.size > 0 || this.#ws === undefined) return;
    this.outbox.flush();
    // After a drain the process may exit, and with it whatever the socket still buffers.
    if (parting.code === Close.GoingAway && (!this.outbox.isIdle || this.#ws.getBufferedAmount() > 0)) return;
    this.close(parting.code, parting.reason);
  }

  #linger(hooks: MaybePromise<void>): void {
    if (isThenable(hooks)) this.pipeline.linger(hooks);
  }
}
