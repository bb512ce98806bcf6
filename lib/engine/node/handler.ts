import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { asksForHealth } from '../health.js';
import type { Endpoints, Hosted, HttpChannel, HttpEndpoint } from '../port.js';
import { NodeHttpChannel } from './http-channel.js';
import { hasClientLeft } from './response.js';
import type { NodeHandler } from './types.js';

/** For a server of our own, which has every path to answer. */
export function ownHandler({ http, otherPaths }: Endpoints): NodeHandler {
  function route(channel: HttpChannel): void {
    if (asksForHealth(http, channel)) http.serveHealth(channel);
    else if (http.path.matches(channel.path)) http.serve(channel);
    else if (otherPaths) otherPaths.serve(channel);
    else channel.respond(404, [['Content-Type', 'text/plain']], Buffer.from('Not Found'), false);
  }
  return inTurn((req, res) => route(new NodeHttpChannel(req, res, undefined)));
}

/** For a host, which has chosen the path. */
export function hostedHandler(http: HttpEndpoint): NodeHandler {
  return inTurn((req, res) => {
    // The client may have left while the host's middleware ran.
    if (hasClientLeft(res)) return;
    const channel = new NodeHttpChannel(req, res, hostedPart(req));
    if (asksForHealth(http, channel)) http.serveHealth(channel);
    else http.serve(channel);
  });
}

/** Express 4 sets `body` to `{}` even where it has read nothing. */
function hostedPart(req: IncomingMessage & { body?: unknown }): Hosted {
  const isTaken = req.readableDidRead || !req.readable;
  return { takenBody: isTaken ? { value: req.body } : undefined };
}

/** Whether an earlier response holds the connection. An adapter's response may have no socket, and never get one. */
function isSocketInUse({ socket }: IncomingMessage): boolean {
  return Boolean((socket as { _httpMessage?: unknown } | undefined)?._httpMessage);
}

/** A pipelined request waits for its response to get the socket. Until then it would not hear of its client's leaving. */
function inTurn(handle: NodeHandler): NodeHandler {
  return (req: IncomingMessage, res: ServerResponse) => {
    if (res.socket !== null || !isSocketInUse(req)) return handle(req, res);
    const later = AsyncResource.bind(() => handle(req, res));
    res.once('socket', () => process.nextTick(later));
  };
}
