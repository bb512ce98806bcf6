import type { ByteWriter } from '../../protocol/byte-writer.js';
import { Close } from '../../protocol/close-codes.js';
import { Payload } from '../../protocol/payload.js';
import type { RequestParams } from '../../protocol/request-params.js';
import type { FailureStage, SocketFormat } from '../../protocol/socket-formats.js';
import type { Failure } from '../pipeline/errors.js';
import { runInterceptors } from '../pipeline/interception.js';
import { Operation } from '../pipeline/operation.js';
import type { Request } from '../pipeline/request.js';
import { now } from '../pubsub/clock.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import { BYTES_PER_ENVELOPE, type Framer } from '../transport/message-queue.js';
import type { Connection } from './connection.js';
import { presentResult } from './on-result.js';
import type { SocketTools } from './tools.js';

/** An operation on a socket, under the id that the client chose. */
export class SocketOperation extends Operation implements Framer {
  muted = false;
  /** The start of each `next` message, with the id escaped once. */
  #head: Uint8Array | undefined;
  /** By the logical clock. Set for a mutation on a server with `live`. */
  #mutationStartedAt: number | undefined;
  readonly #format: SocketFormat;

  constructor(
    private readonly tools: SocketTools,
    private readonly connection: Connection,
    readonly id: string,
    params: RequestParams,
    format: SocketFormat,
  ) {
    super(tools, connection, params);
    this.#format = format;
  }

  intercept(request: Request): MaybePromise<void> {
    const { identity } = this.connection;
    // What a client sends after a new token runs under that token, if it is accepted.
    if (identity.refreshing === undefined || this.subscription) return this.#runInterceptors(request);
    return identity.refreshing.then(() => {
      request.user = request.callerUser = identity.user;
      return this.#runInterceptors(request);
    });
  }

  checkKind(): void {}

  whenWritable(paced?: boolean): Promise<void> | undefined {
    return this.connection.outbox.whenWritable(paced);
  }

  override whenCaughtUp(): Promise<void> | undefined {
    const { receipts } = this.connection;
    return super.whenCaughtUp()?.then(() => receipts.whenRoom()) ?? receipts.whenRoom();
  }

  override get isCaughtUp(): boolean {
    return !this.connection.outbox.isCongested && this.connection.receipts.hasRoom;
  }

  override get presents(): boolean {
    return this.tools.watchesResults || super.presents;
  }

  override present(payload: Payload): MaybePromise<Payload> {
    const { tools, connection } = this;
    const shown = tools.watchesResults ? presentResult(tools, connection.session, this, payload) : payload;
    if (this.#mutationStartedAt === undefined) return shown;
    return andThen(shown, (answer) => andThen(connection.ownWrites?.whenMayAnswer(), () => answer));
  }

  override beginMutation(): void {
    super.beginMutation();
    if (this.connection.ownWrites) this.#mutationStartedAt = now();
  }

  override evict(error: Error): void {
    if (this.request.hasOwnUser) super.evict(error);
    else this.connection.evict(Close.Forbidden, error.message);
  }

  sendEvent(payload: Payload, cursor: string | undefined): void {
    const bytes = payload.json.length;
    this.connection.outbox.post(this, payload, cursor);
    if (!this.paced) return;
    const messageBytes = BYTES_PER_ENVELOPE + this.id.length + bytes + (cursor?.length ?? 0);
    this.connection.receipts.count(messageBytes, this.resend !== undefined);
  }

  sendPart(payload: Payload): void {
    const { outbox } = this.connection;
    outbox.post(this, payload, undefined, false);
    outbox.flush();
    this.#noteAnswer();
  }

  sendCursor(cursor: string | null, startsWithState?: boolean): void {
    this.connection.outbox.post(this, Payload.ofCursor(cursor, startsWithState), undefined, false);
  }

  override preload(): number {
    const { connection } = this;
    const head = this.#head;
    // A paced result may be written at once, with a ping.
    const ofPing = this.paced
      ? Number(connection.receipts.hasRoom) + (connection.outbox.wire.preload?.() ?? 0)
      : 0;
    return ofPing + connection.outbox.idleTicks + (head && !this.muted ? head[0] + head[head.length - 1] : 0);
  }

  frame(writer: ByteWriter, payload: Payload | undefined, cursor: string | undefined): void {
    const format = this.#format;
    if (payload === undefined) return format.writeComplete(writer, this.id);
    if (this.#head) writer.raw(this.#head);
    else {
      format.writeNextHead(writer, this.id);
      if (this.subscription) this.#head = writer.written().slice();
    }
    format.writeNextBody(writer, payload, cursor);
  }

  protected sendResult(payload: Payload): void {
    this.connection.outbox.finish(this, payload);
  }

  protected sendComplete(): void {
    this.connection.outbox.finish(this);
  }

  protected sendFailure({ errors }: Failure): void {
    // Only an error of the root field has a path before the subscription has started.
    const isFromSubscribe = !this.subscription && errors[0].path !== undefined;
    if (isFromSubscribe && this.tools.settings.subscribeErrors === 'result')
      return this.sendResult(Payload.of({ errors }).keep());
    for (const message of this.#format.failureMessages(this.id, errors, this.#stage()))
      this.connection.send(message, this);
  }

  protected onEnd(): void {
    this.#noteAnswer();
    this.connection.forget(this);
  }

  #noteAnswer(): void {
    if (this.#mutationStartedAt !== undefined) this.connection.ownWrites?.answered(this.#mutationStartedAt);
  }

  #stage(): FailureStage {
    if (this.subscription) return 'subscription';
    return this.request.sealed ? 'request' : 'message';
  }

  #runInterceptors(request: Request): MaybePromise<void> {
    const { session } = this.connection;
    return runInterceptors(request, this.tools.interceptors, (one, builder) =>
      one.onRequest?.(session, builder),
    );
  }
}
