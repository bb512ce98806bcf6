import { randomUUID } from 'node:crypto';
import { isCloseCode } from '../../protocol/close-codes.js';
import type { Properties, RequestHeaders, SocketSession } from '../api/context.js';
import { checkUser, type User } from '../auth/user.js';
import type { RequestHead } from '../engine/port.js';
import type { Cancellation } from '../support/cancellation.js';
import { urlOf } from '../transport/paths.js';
import type { Identity } from './identity.js';

export interface SessionOwner {
  inheritedProperties: Properties | undefined;
  readonly cancellation: Cancellation;
  close(code: number, reason: string): void;
}

/** What the application sees of a connection. Most sockets never need an id or a signal, so those wait to be asked for. */
export class Session implements SocketSession {
  readonly headers: RequestHeaders;
  readonly url: string;
  readonly remoteAddress: string;
  readonly #owner: SessionOwner;
  readonly #identity: Identity;
  #id: string | undefined;

  constructor(owner: SessionOwner, identity: Identity, upgrade: RequestHead) {
    this.headers = upgrade.headers;
    this.url = urlOf(upgrade);
    this.remoteAddress = upgrade.remoteAddress;
    this.#owner = owner;
    this.#identity = identity;
  }

  get id(): string {
    return (this.#id ??= randomUUID());
  }

  get user(): User | null {
    return this.#identity.visibleUser;
  }

  get properties(): Properties {
    return (this.#owner.inheritedProperties ??= new Map());
  }

  get signal(): AbortSignal {
    return this.#owner.cancellation.signal;
  }

  setUser(user: User | null): void {
    this.#identity.set(user === null ? null : checkUser(user));
  }

  close(code = 1000, reason = ''): void {
    if (!isCloseCode(code)) throw new TypeError(`${code} is no code that a socket may be closed with.`);
    this.#owner.close(code, String(reason));
  }
}
