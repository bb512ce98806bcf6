import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { asksForHealth } from '../health.js';
import type { Endpoints, Hosted, HttpChannel, HttpEndpoint } from '../port.js';
import { NodeHttpChannel } from './http-channel.js';
import { hasClientLeft } from './response.js';
import type { NodeHandler } from './types.js';

/** The request listener of the engine's own server, which must answer every path. */
export function ownHandler({ http, otherPaths }: Endpoints): NodeHandler {
  function route(channel: HttpChannel): void {
    if (asksForHealth(http, channel)) http.serveHealth(channel);
    else if (http.path.matches(channel.path)) http.serve(channel);
    else if (otherPaths) otherPaths.serve(channel);
    else channel.respond(404, [['Content-Type', 'text/plain']], Buffer.from('Not Found'), false);
  }
  return afterEarlierResponses((req, res) => route(new NodeHttpChannel(req, res, undefined)));
}

/** The request listener for a host, which has routed the request already. */
export function hostedHandler(http: HttpEndpoint): NodeHandler {
  return afterEarlierResponses((req, res) => {
    // The client may have left while the host's middleware ran.
    if (hasClientLeft(res)) return;
    const channel = new NodeHttpChannel(req, res, readHosted(req));
    if (asksForHealth(http, channel)) http.serveHealth(channel);
    else http.serve(channel);
  });
}

/** Express 4 sets `body` to `{}` even where it has read nothing. */
function readHosted(req: IncomingMessage & { body?: unknown }): Hosted {
  const isTaken = req.readableDidRead || !req.readable;
  return { takenBody: isTaken ? { value: req.body } : undefined };
}

/** Whether an earlier response holds the connection. An adapter's response may have no socket, and never get one. */
function isSocketInUse({ socket }: IncomingMessage): boolean {
  return Boolean((socket as { _httpMessage?: unknown } | undefined)?._httpMessage);
}

/** A pipelined request waits for its response to get the socket. Until then it would not hear of its client's leaving. */
function afterEarlierResponses(handle: NodeHandler): NodeHandler {
  return (req: IncomingMessage, res: ServerResponse) => {
    if (res.socket !== null || !isSocketInUse(req)) return handle(req, res);
    const later = AsyncResource.bind(() => handle(req, res));
    res.once('socket', () => process.nextTick(later));
  };
}
