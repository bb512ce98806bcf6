import { pendingUpgrade } from '../engine/node/routed-upgrades.js';
import type { IncomingMessage, NodeHandler, ServerResponse } from '../engine/node/types.js';
import type { PathPattern } from '../engine/path-pattern.js';
import { type FastifyReply, ReplyStream } from './fastify-reply.js';
import { rememberRequest, rememberUpgrade } from './requests.js';

type Mount = (app: unknown, path: PathPattern, handler: NodeHandler) => void;

interface Express {
  all(path: string, handler: NodeHandler): void;
}

interface FastifyRequest {
  readonly raw: IncomingMessage;
  readonly body: unknown;
}

interface Fastify {
  register(plugin: (scope: Fastify) => Promise<void>): void;
  addContentTypeParser(
    type: string,
    parse: (request: unknown, body: unknown, done: (error: null) => void) => void,
  ): void;
  all(path: string, handler: (request: FastifyRequest, reply: FastifyReply) => void): void;
}

/** The functions that add the endpoint's route, by the type of Nest's adapter. */
export const MOUNTS = new Map<string, Mount>([
  ['express', mountOnExpress],
  ['fastify', mountOnFastify],
  // @nestjs/platform-node has the routing methods of Express.
  ['node', mountOnExpress],
]);

function mountOnExpress(app: unknown, path: PathPattern, handler: NodeHandler): void {
  const route = path.hasWildcard ? `${path.prefix}{/*rest}` : path.source;
  (app as Express).all(route, (req, res) => {
    const acceptUpgrade = pendingUpgrade(req);
    if (acceptUpgrade) {
      rememberUpgrade(req, req);
      return acceptUpgrade();
    }
    rememberRequest(req, req, res);
    handler(req, res);
  });
}

function mountOnFastify(app: unknown, path: PathPattern, handler: NodeHandler): void {
  function serve(request: FastifyRequest, reply: FastifyReply): void {
    const { raw, body } = request;
    const acceptUpgrade = pendingUpgrade(raw);
    if (acceptUpgrade) {
      reply.hijack();
      rememberUpgrade(raw, request);
      return acceptUpgrade();
    }
    rememberRequest(raw, request, reply);
    handler(Object.assign(raw, { body }), new ReplyStream(reply) as unknown as ServerResponse);
  }
  (app as Fastify).register(async (scope) => {
    // A body that Fastify has no parser for is left for the handler to read.
    scope.addContentTypeParser('*', (_request, _body, done) => done(null));
    for (const route of path.hasWildcard ? path.routes : [path.source]) scope.all(route, serve);
  });
}
