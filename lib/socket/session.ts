import { randomUUID } from 'node:crypto';
import { isCloseCode } from '../../protocol/close-codes.js';
import type { Properties, RequestHeaders, SocketSession } from '../api/context.js';
import { checkUser, type User } from '../auth/user.js';
import type { Connection } from './connection.js';

/** What the application sees of a connection. Most sockets never need an id or a signal, so those wait to be asked for. */
export class Session implements SocketSession {
  readonly #connection: Connection;
  #id: string | undefined;

  constructor(
    connection: Connection,
    readonly headers: RequestHeaders,
    readonly url: string,
    readonly remoteAddress: string,
  ) {
    this.#connection = connection;
  }

  get id(): string {
    return (this.#id ??= randomUUID());
  }

  get user(): User | null {
    return this.#connection.identity.visibleUser;
  }

  get properties(): Properties {
    return (this.#connection.inheritedProperties ??= new Map());
  }

  get signal(): AbortSignal {
    return this.#connection.cancellation.signal;
  }

  setUser(user: User | null): void {
    this.#connection.identity.set(user === null ? null : checkUser(user));
  }

  close(code = 1000, reason = ''): void {
    if (!isCloseCode(code)) throw new TypeError(`${code} is no code that a socket may be closed with.`);
    this.#connection.close(code, String(reason));
  }
}
