import { Close } from '../../protocol/close-codes.js';
import { isRecord } from '../../protocol/request-params.js';
import { ConnectionStatus } from '../api/connection-status.js';
import type { SocketSession } from '../api/context.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import { asClientError } from '../support/client-errors.js';
import type { Logger } from '../support/logger.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import { socketFieldsOf } from './requests.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a client's JSON, and what the application keeps in `extra` */
/** The part of graphql-ws's context that its connection hooks get here. It is one object for a socket's life. */
export interface ConnectionContext {
  readonly connectionParams: Record<string, any>;
  /** The `extra` of each operation's context. Its `socket` has only `close`. */
  readonly extra: Record<string, any>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

/** The hooks that `ApolloDriver` takes under `subscriptions['graphql-ws']`. */
export interface GraphQLWsHooks {
  /** `false` closes the socket with 4403, and an object is the payload of `connection_ack`. */
  onConnect?(context: ConnectionContext): MaybePromise<Record<string, unknown> | boolean | void>;
  /** Runs when a socket closes that `onConnect` had accepted. */
  onDisconnect?(context: ConnectionContext, code: number, reason: string): MaybePromise<void>;
}

export function hooksInterceptor(hooks: GraphQLWsHooks, logger: Logger): ISocketSessionInterceptor {
  const accepted = new WeakMap<SocketSession, ConnectionContext>();
  return {
    async onConnect(session) {
      const context = socketFieldsOf(session) as ConnectionContext;
      context.extra.socket = { close: (code?: number, reason?: string) => session.close(code, reason) };
      let verdict;
      try {
        verdict = await hooks.onConnect?.(context);
      } catch (err) {
        if (process.env.NODE_ENV === 'production' || !(err instanceof Error) || asClientError(err)) throw err;
        // Outside production, graphql-ws tells the client what was thrown.
        logger.error({ err }, 'The "onConnect" of "subscriptions" threw.');
        session.close(Close.InternalServerError, err.message);
        return false;
      }
      if (verdict === false || session.signal.aborted) return false;
      accepted.set(session, context);
      return ConnectionStatus.accept(isRecord(verdict) ? verdict : undefined);
    },
    onClose(session, code, reason) {
      const context = accepted.get(session);
      if (context) return hooks.onDisconnect?.(context, code, reason);
    },
  };
}
