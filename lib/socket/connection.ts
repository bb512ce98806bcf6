import { MessageType } from 'graphql-ws';
import { Close } from '../../protocol/close-codes.js';
import type { SocketFormat } from '../../protocol/socket-formats.js';
import type { MessagePayload } from '../../protocol/socket-messages.js';
import type { Properties, RequestHeaders } from '../api/context.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import type { User } from '../auth/user.js';
import type { RequestHead, SocketChannel, SocketListener } from '../engine/port.js';
import { OwnWrites } from '../pipeline/own-writes.js';
import { Cancellation } from '../support/cancellation.js';
import type { Expirable } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import type { LinkedList, ListNode } from '../support/linked-list.js';
import { andThen, attempt, inOrder, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { Framer, Outbox } from '../transport/outbox.js';
import { Identity, type IdentityOwner } from './identity.js';
import { type NamedOperation, OperationTable } from './operation-table.js';
import type { Receipts } from './receipts.js';
import { Session, type SessionOwner } from './session.js';
import type { SocketTools } from './tools.js';
import { SocketWire } from './wire.js';

export interface ConnectionHost {
  /** Those that are open. */
  readonly connections: LinkedList<Connection>;
  readonly draining: boolean;
  /** Does what one message of the client's asks for. */
  receive(tools: SocketTools, connection: Connection, bytes: Uint8Array, isBinary: boolean): void;
}

/** One socket's life: its stage, its operations, and the ways it ends. `messages.ts` says what it does meanwhile. */
export class Connection implements SocketListener, IdentityOwner, SessionOwner, Expirable {
  readonly session: Session;
  readonly identity: Identity;
  readonly outbox: Outbox;
  readonly operations = new OperationTable();
  readonly cancellation = new Cancellation();
  readonly ownWrites: OwnWrites | undefined;
  stage: IdentityOwner['stage'] = 'opened';
  inheritedProperties: Properties | undefined;
  pendingHooks = 0;
  deadline: Expirable['deadline'];
  readonly #wire: SocketWire;
  #listNode: ListNode<Connection> | undefined;
  #handshake: PromiseLike<void> | undefined;
  /** Set once it only waits for its running operations to answer. */
  #parting: { code: number; reason: string } | undefined;

  constructor(
    private readonly host: ConnectionHost,
    private readonly tools: SocketTools,
    readonly format: SocketFormat,
    upgrade: RequestHead,
  ) {
    // The wait for a live result must not use up the mutation's own time.
    this.ownWrites = tools.settings.live ? new OwnWrites(tools.limits.executionTimeout / 2) : undefined;
    this.identity = new Identity(tools, this);
    this.session = new Session(this, this.identity, upgrade);
    this.#wire = new SocketWire(tools);
    this.outbox = this.#wire.outbox;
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

  get receipts(): Receipts {
    return this.#wire.receipts;
  }

  get isOpen(): boolean {
    return this.#wire.socket !== undefined;
  }

  /** Runs `connect`, which never throws, under `executionTimeout`. */
  awaitHandshake(connect: () => MaybePromise<void>): void {
    const { deadlines } = this.tools;
    this.stage = 'connecting';
    this.tools.initDeadlines.stop(this);
    // Made first, since a hook may close the socket before it returns, and `onClose` must wait for it even so.
    let settle!: () => void;
    const handshake = new Promise<void>((resolve) => (settle = resolve));
    this.#handshake = handshake;
    deadlines.start(this);
    void andThen(detached(connect), () => {
      settle();
      // A legacy client's next handshake may have begun when this one was acknowledged.
      if (this.#handshake !== handshake) return;
      deadlines.stop(this);
      this.#handshake = undefined;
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
    if (this.host.draining) this.drain();
    return this.#parting === undefined;
  }

  send(message: object, framer?: Framer): void {
    this.outbox.send(this.format.encode(message), framer);
  }

  /** Calls a hook of each interceptor in order. One that throws is logged, and the next still runs. */
  notify(call: (interceptor: ISocketSessionInterceptor) => unknown): MaybePromise<void> {
    const log = (err: unknown): void => this.tools.logger.error({ err }, 'A socket interceptor threw.');
    return detached(() =>
      inOrder(this.tools.interceptors, (interceptor) => attempt(() => call(interceptor), log)),
    );
  }

  forget(operation: NamedOperation): void {
    this.operations.delete(operation);
    this.reportComplete(operation.id);
    this.#closeIfDone();
  }

  reportComplete(id: string): void {
    if (this.tools.interceptors.length === 0) return;
    this.#linger(this.notify((interceptor) => interceptor.onComplete?.(this.session, id)));
  }

  /** Closes with 1001, once its queries and mutations have answered and the client has been sent everything. */
  drain(): void {
    this.#part(Close.GoingAway, 'The server is closing.', ({ isSubscription }) => !isSubscription);
  }

  /** Closes once its running mutations have answered, since the client would send them again. */
  evict(code: number, reason: string): void {
    this.#part(code, reason, ({ mutating }) => mutating !== undefined);
  }

  crash(err: unknown): void {
    this.tools.logger.error({ err }, 'Unexpected error on a socket.');
    this.close(Close.InternalServerError, 'Internal server error');
  }

  close(code: number, reason: string): void {
    this.#wire.close(code, reason);
  }

  onOpen(socket: SocketChannel): void {
    this.#wire.open(socket);
    this.#listNode = this.host.connections.add(this);
    this.tools.initDeadlines.start(this);
  }

  onMessage(bytes: Uint8Array, isBinary: boolean): void {
    this.host.receive(this.tools, this, bytes, isBinary);
  }

  onPing(length: number): void {
    this.#wire.countPong(length);
  }

  onPong(payload: Uint8Array): void {
    this.#wire.confirm(payload);
  }

  onProgress(): void {
    this.outbox.progress();
  }

  onDrain(): void {
    this.outbox.resume();
    this.#closeIfDone();
  }

  onClose(code: number, reason: string): void {
    const { initDeadlines, interceptors } = this.tools;
    this.#listNode?.remove();
    initDeadlines.stop(this);
    this.#wire.closed();
    this.identity.close();
    for (const operation of this.operations.values()) operation.cancel();
    this.cancellation.cancel();
    if (interceptors.length === 0) return;
    this.#linger(
      andThen(this.#handshake, () =>
        this.notify((interceptor) => interceptor.onClose?.(this.session, code, reason)),
      ),
    );
  }

  #part(code: number, reason: string, mayFinish: (operation: NamedOperation) => boolean): void {
    this.#parting = this.#parting?.code === Close.Forbidden ? this.#parting : { code, reason };
    for (const operation of this.operations.values()) if (!mayFinish(operation)) operation.cancel();
    this.#closeIfDone();
  }

  #closeIfDone(): void {
    const parting = this.#parting;
    if (parting === undefined || this.operations.size > 0 || !this.isOpen) return;
    // After a drain the process may exit, and with it whatever the socket still buffers.
    if (!this.#wire.flush() && parting.code === Close.GoingAway) return;
    this.close(parting.code, parting.reason);
  }

  #linger(hooks: MaybePromise<void>): void {
    if (isThenable(hooks)) this.tools.linger(hooks);
  }
}
