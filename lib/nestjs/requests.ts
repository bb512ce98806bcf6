import { ConnectionStatus } from '../api/connection-status.js';
import type { BaseContext, HttpContext, SocketSession } from '../api/context.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import { VIEWER } from '../auth/authorizer.js';
import { findToken } from '../auth/tokens.js';
import type { IncomingMessage } from '../engine/node/types.js';
import type { Base } from '../pipeline/base-context.js';
import type { Scope } from '../pipeline/scope.js';
import type { NestContext } from './options.js';

type Fields = Partial<Omit<NestContext, keyof BaseContext>>;

/** Each socket keeps its payload, so that gets as much room as its headers. */
const MAX_PARAMS_BYTES = 32 * 1024;

/** By a request's `headers` object, by a session, and by an operation that has a stand-in. */
const known = new WeakMap<object, Fields>();

export function scopeOf(context: object): Scope {
  return (context as Base)[VIEWER] as Scope;
}

/** The same for the subscribe step and for each event. */
export function operationOf({ subject }: Scope): object {
  return subject.params ?? subject;
}

export function rememberRequest(raw: IncomingMessage, req: object, res: object): void {
  // It means nothing in a request, and is the one header for whose sake the engine would copy the object.
  delete raw.headers['set-cookie'];
  known.set(raw.headers, { req, res });
}

export const rememberSockets: ISocketSessionInterceptor = {
  onConnect(session, connectionParams) {
    if (Buffer.byteLength(JSON.stringify(connectionParams)) > MAX_PARAMS_BYTES)
      return ConnectionStatus.reject('The connection parameters are larger than 32 KiB.');
    known.set(session, { connectionParams, extra: { request: standIn(session) } });
    return true;
  },
};

const ACCESSORS = Object.fromEntries(
  (['req', 'res', 'connectionParams', 'extra'] as const).map((key) => [key, accessor(key)]),
);

export function withNestFields(base: BaseContext): NestContext {
  return Object.defineProperties(base, ACCESSORS) as NestContext;
}

/** Each leads to the viewer, so a look at one must end `@shared` execution. */
function accessor(key: keyof Fields): PropertyDescriptor {
  return {
    get(this: object): unknown {
      const scope = scopeOf(this);
      scope.noteRead(`context.${key}`);
      return fieldsOf(scope)[key];
    },
    set(this: object, value: unknown): void {
      Object.defineProperty(this, key, { value, writable: true, enumerable: true, configurable: true });
    },
    enumerable: true,
    configurable: true,
  };
}

function fieldsOf(scope: Scope): Fields {
  const operation = operationOf(scope);
  let fields = known.get(scope.builtIn('headers') as object) ?? known.get(operation);
  if (fields) return fields;
  const session = scope.builtIn('session') as SocketSession | undefined;
  fields = session ? socketFields(session) : { req: standIn(scope.builtIn('http') as HttpContext) };
  known.set(operation, fields);
  return fields;
}

/** Guards look for a token in the headers, where a browser cannot put that of a socket. */
function socketFields(session: SocketSession): Fields {
  const socket = known.get(session);
  const req = { ...standIn(session), ...socket };
  const token = findToken(socket?.connectionParams ?? {});
  if (typeof token === 'string') req.headers.authorization = token.includes(' ') ? token : `Bearer ${token}`;
  return { ...socket, req };
}

interface StandIn {
  readonly method: string;
  readonly url: string;
  readonly headers: Record<string, string | undefined>;
  readonly ip: string;
}

function standIn(caller: HttpContext | SocketSession): StandIn {
  const method = 'method' in caller ? caller.method : 'GET';
  return { method, url: caller.url, headers: { ...caller.headers }, ip: caller.remoteAddress };
}
