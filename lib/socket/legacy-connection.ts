import { Close } from '../../protocol/close-codes.js';
import {
  connectionError,
  KEEP_ALIVE,
  KEEP_ALIVE_INTERVAL,
  legacyFormat,
  readLegacyMessage,
} from '../../protocol/legacy-socket.js';
import type { MessagePayload } from '../../protocol/socket-messages.js';
import { printParsedQuery } from '../document/parsed-query.js';
import type { RequestHead } from '../engine/port.js';
import { Deadlines, type Expirable } from '../support/deadlines.js';
import { Connection, type ConnectionHost } from './connection.js';
import { EarlyMessages } from './early-messages.js';
import { complete, receive, shakeHands, subscribe } from './messages.js';
import type { SocketTools } from './tools.js';

const NORMAL_CLOSURE = 1000;

/** What all of a server's legacy sockets work with. */
export class LegacyTools {
  readonly keepAlives = new Deadlines(KEEP_ALIVE_INTERVAL);
  earlyBytes = 0;

  constructor(readonly tools: SocketTools) {}
}

/** A connection with a client of subscriptions-transport-ws. It differs in its words and its manners, and in no rule. */
export class LegacyConnection extends Connection {
  readonly #legacy: LegacyTools;
  readonly #keepAlive: Expirable = { deadline: undefined, onDeadline: () => this.#sendKeepAlive() };
  #early: EarlyMessages | undefined;

  constructor(host: ConnectionHost, legacy: LegacyTools, upgrade: RequestHead) {
    super(host, legacy.tools, legacyFormat, upgrade);
    this.#legacy = legacy;
  }

  override onMessage(bytes: Uint8Array, isBinary: boolean): void {
    receive(this.#legacy.tools, this, bytes, isBinary, () => this.#act(bytes, isBinary));
  }

  override acknowledge(payload: MessagePayload | undefined): void {
    super.acknowledge(payload);
    if (this.isOpen) this.#sendKeepAlive();
    for (const bytes of this.#releaseEarly()) if (this.isOpen) this.onMessage(bytes, false);
  }

  override close(code: number, reason: string): void {
    const isRoutine = code === Close.GoingAway || (code === NORMAL_CLOSURE && this.stage === 'acknowledged');
    if (!isRoutine && this.isOpen)
      this.send(connectionError(reason || `The socket was closed with ${code}.`));
    super.close(code, reason);
  }

  override onClose(code: number, reason: string): void {
    this.#legacy.keepAlives.stop(this.#keepAlive);
    this.#releaseEarly();
    super.onClose(code, reason);
  }

  #act(bytes: Uint8Array, isBinary: boolean): void {
    const { tools } = this.#legacy;
    const message = readLegacyMessage(bytes, isBinary, tools.limits, printParsedQuery);
    switch (message.type) {
      case 'connection_init':
        // A client may send another, as with a new token. Each has its turn.
        if (this.stage === 'connecting') return this.#hold(bytes, false);
        return shakeHands(this, message.payload);
      case 'ka':
      case 'pong':
        return;
      case 'unknown':
        return this.send(message.answer);
      case 'connection_terminate':
        return super.close(NORMAL_CLOSURE, '');
      case 'connection_error':
        return this.close(Close.BadRequest, 'The client could not make its connectionParams.');
      case 'start':
      case 'stop':
        // The client never waits for the ack, and `start` may even come before `connection_init`.
        if (this.stage !== 'acknowledged') return this.#hold(bytes, message.type === 'start');
        // A `start` with the id of a running operation replaces it.
        complete(this, message.id);
        if (message.type === 'start' && this.isOpen)
          subscribe(tools, this, message.id, message.params, message.format);
    }
  }

  #hold(bytes: Uint8Array, startsOperation: boolean): void {
    this.#early ??= new EarlyMessages(this.#legacy.tools.limits, this.#legacy);
    const refusal = this.#early.hold(bytes, startsOperation);
    if (refusal !== undefined) this.close(Close.TryAgainLater, refusal);
  }

  #releaseEarly(): Uint8Array[] {
    const messages = this.#early?.release() ?? [];
    this.#early = undefined;
    return messages;
  }

  #sendKeepAlive(): void {
    // In this order, since sending may close the socket.
    this.#legacy.keepAlives.start(this.#keepAlive);
    this.outbox.send(KEEP_ALIVE);
  }
}
