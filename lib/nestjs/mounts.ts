import type { IncomingMessage, NodeHandler, ServerResponse } from '../engine/node/types.js';
import { type FastifyReply, ReplyStream } from './fastify-reply.js';
import { rememberRequest } from './requests.js';

type Mount = (app: unknown, path: string, handler: NodeHandler) => void;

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

/** By the type of Nest's adapter. */
export const MOUNTS = new Map<string, Mount>([
  ['express', mountOnExpress],
  ['fastify', mountOnFastify],
]);

function mountOnExpress(app: unknown, path: string, handler: NodeHandler): void {
  (app as Express).all(path, (req, res) => {
    rememberRequest(req, req, res);
    handler(req, res);
  });
}

function mountOnFastify(app: unknown, path: string, handler: NodeHandler): void {
  (app as Fastify).register(async (scope) => {
    // A body that Fastify has no parser for is left for the handler to read.
    scope.addContentTypeParser('*', (_request, _body, done) => done(null));
    scope.all(path, (request, reply) => {
      rememberRequest(request.raw, request, reply);
      handler(
        Object.assign(request.raw, { body: request.body }),
        new ReplyStream(reply) as unknown as ServerResponse,
      );
    });
  });
}
