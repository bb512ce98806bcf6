import type * as Ws from 'ws';
import { requireLazily } from '../../support/installation.js';
import type { NodeSocketChannel } from './socket-channel.js';
import requireWs from './ws.cjs';

/** A socket that knows its channel, so that all sockets can share their listeners. */
export interface Peer extends Ws.WebSocket {
  channel: NodeSocketChannel;
}

interface WsClasses {
  readonly WebSocketServer: typeof Ws.WebSocketServer;
  readonly Peer: typeof Ws.WebSocket;
}

let classes: WsClasses | undefined;

/** Loads `ws` on first use. It cannot load from every bundle, and a server on another engine never needs it. */
export function loadWs(): WsClasses {
  classes ??= defineClasses(findWs());
  return classes;
}

function findWs(): typeof Ws {
  try {
    return requireLazily('ws', requireWs) as typeof Ws;
  } catch (cause) {
    throw new Error(
      'The package "ws" does not load, and the "node" engine and "attach" need it. If this is a bundle in the ' +
        'form of an ES module, give it a banner that defines "require", or install "ws" beside it.',
      { cause },
    );
  }
}

function defineClasses({ WebSocket, WebSocketServer }: typeof Ws): WsClasses {
  class PeerSocket extends WebSocket implements Peer {
    channel!: NodeSocketChannel;

    /** `ws` calls this too: with a code alone for a frame that it cannot take, and to answer the peer's close frame. */
    override close(code?: number, reason?: string | Buffer): void {
      if (code !== undefined && reason === undefined) return this.channel.terminate();
      super.close(code, reason);
      this.channel.closed(code ?? 1005, String(reason ?? ''));
    }
  }
  return { WebSocketServer, Peer: PeerSocket };
}
