import type { ExecutionResult } from 'graphql';
import {
  ConnectionStatus,
  createServer,
  type HttpContext,
  type IHttpRequestInterceptor,
  type ISocketSessionInterceptor,
  jwt,
  type Logger,
  type RequestBuilder,
  type SocketSession,
  type User,
} from 'molinillo';
import { fits, typeOf } from './expect.js';

declare const typeDefs: string;

class Tenants implements ISocketSessionInterceptor, IHttpRequestInterceptor {
  constructor(private readonly known: Set<string>) {}

  async onConnect(session: SocketSession, payload: { tenant?: string }) {
    if (!this.known.has(payload.tenant ?? '')) return ConnectionStatus.reject('Unknown tenant.');
    session.properties.set('tenant', payload.tenant);
    return ConnectionStatus.accept({ tenant: payload.tenant });
  }
  onResult(session: SocketSession, _id: string, result: ExecutionResult): ExecutionResult {
    return { ...result, extensions: { tenant: session.properties.get('tenant') } };
  }
  onRefresh(_session: SocketSession, user: User) {
    return this.known.has(String(user.claims.tenant));
  }
  onCreate(http: HttpContext, request: RequestBuilder) {
    request.setProperty('tenant', http.headers['x-tenant']);
  }
}

const tenants = new Tenants(new Set());
createServer({
  typeDefs,
  authenticate: jwt({ secret: process.env.JWT_SECRET }),
  httpInterceptors: [tenants, { onCreate: (_, request) => request.allowIntrospection() }],
  socketInterceptors: [
    tenants,
    {
      onConnect: (session) => session.user !== null,
      onPing: () => ({ now: Date.now() }),
      onClose: (_, code) => typeOf(code).is<number>(true),
    },
  ],
});
fits<{ onConnect(): string }, ISocketSessionInterceptor>(false);

createServer({ typeDefs, authenticate: async (token) => ({ id: token, roles: [], claims: {} }) });

/** The overloads that pino's methods have. */
interface LogMethod {
  <T extends object>(details: T, message?: string, ...values: unknown[]): void;
  (details: unknown, message?: string, ...values: unknown[]): void;
  (message: string, ...values: unknown[]): void;
}
declare const pino: { level: string; info: LogMethod; warn: LogMethod; error: LogMethod };
createServer({ typeDefs, logger: pino });
createServer({ typeDefs, logger: console });
fits<{ error: LogMethod }, Logger>(false);

const server = createServer({ typeDefs });
server.app.get('/sockets', (res, req) => {
  res.end(req.getUrl() + server.stats().sockets);
});
typeOf(await server.listen()).is<{ url: string; port: number }>(true);
