import { ConnectionStatus } from '../api/connection-status.js';
import type { BaseContext, HttpContext, SocketSession } from '../api/context.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import { VIEWER } from '../auth/authorizer.js';
import { findToken } from '../auth/tokens.js';
import type { IncomingMessage } from '../engine/node/types.js';
import type { Base } from '../pipeline/base-context.js';
import type { Scope } from '../pipeline/scope.js';
import type { NestContext } from './context.js';

type Fields = Partial<Omit<NestContext, keyof BaseContext>>;

/** Each socket keeps its `connection_init` payload, so the payload has the same bound as the headers. */
const MAX_PARAMS_BYTES = 32 * 1024;

/** The key is a request's `headers` object, a session, or an operation that has a stand-in request. */
const nestFields = new WeakMap<object, Fields>();

/** The adapter's request for an upgrade that has passed the app's middleware. */
interface UpgradeRequest {
  readonly ip?: string;
  readonly user?: unknown;
}

interface RoutedUpgrade extends UpgradeRequest {
  readonly request: object;
}

/** The key is the upgrade's `headers` object, which its session shares. */
const routedUpgrades = new WeakMap<object, RoutedUpgrade>();

export function scopeOf(context: object): Scope {
  return (context as Base)[VIEWER] as Scope;
}

/** Identifies an operation: its subscribe step and each of its events give the same object. */
export function operationOf({ subject }: Scope): object {
  return subject.params ?? subject;
}

export function rememberRequest(raw: IncomingMessage, req: object, res: object): void {
  nestFields.set(sharedHeaders(raw), { req, res });
}

/** On Fastify, middleware puts its user on the raw request, and hooks put theirs on the adapter's. */
export function rememberUpgrade(raw: IncomingMessage, request: object): void {
  const { ip, user = (raw as UpgradeRequest).user } = request as UpgradeRequest;
  routedUpgrades.set(sharedHeaders(raw), { request, ip, user });
}

/** The object that the context will have as its `headers`. */
function sharedHeaders({ headers }: IncomingMessage): object {
  // The engine would copy the object for the sake of this header, which means nothing in a request.
  delete headers['set-cookie'];
  return headers;
}

export const rememberSockets: ISocketSessionInterceptor = {
  onConnect(session, connectionParams) {
    if (Buffer.byteLength(JSON.stringify(connectionParams)) > MAX_PARAMS_BYTES)
      return ConnectionStatus.reject('The connection parameters are larger than 32 KiB.');
    const request = routedUpgrades.get(session.headers)?.request ?? standIn(session);
    nestFields.set(session, { connectionParams, extra: { request } });
    return true;
  },
};

/** The `connectionParams` and `extra` of a socket that `rememberSockets` has accepted. */
export function socketFieldsOf(session: SocketSession): Fields | undefined {
  return nestFields.get(session);
}

const ACCESSORS = Object.fromEntries(
  (['req', 'res', 'connectionParams', 'extra'] as const).map((key) => [key, accessor(key)]),
);

export function withNestFields(base: BaseContext): NestContext {
  return Object.defineProperties(base, ACCESSORS) as NestContext;
}

/** Each of these fields identifies the viewer, so reading one must end `@shared` execution. */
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
  let fields = nestFields.get(scope.builtIn('headers') as object) ?? nestFields.get(operation);
  if (fields) return fields;
  const session = scope.builtIn('session') as SocketSession | undefined;
  fields = session ? socketFields(session) : { req: standIn(scope.builtIn('http') as HttpContext) };
  nestFields.set(operation, fields);
  return fields;
}

/** Guards look for a token in the headers, where a browser cannot put a socket's token. */
function socketFields(session: SocketSession): Fields {
  const socket = nestFields.get(session);
  const upgrade = routedUpgrades.get(session.headers);
  const req = { ...standIn(session), ...socket };
  if (upgrade?.ip) Object.assign(req, { ip: upgrade.ip });
  if (upgrade?.user) Object.assign(req, { user: upgrade.user });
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
