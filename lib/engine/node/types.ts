import type { IncomingMessage, Server, ServerResponse } from 'node:http';

export type { IncomingMessage, ServerResponse };

export type NodeHandler = (req: IncomingMessage, res: ServerResponse) => void;

/** A server of `node:http` or `node:https`. */
export type NodeServer = Pick<Server, 'on' | 'off' | 'emit' | 'listenerCount'>;
