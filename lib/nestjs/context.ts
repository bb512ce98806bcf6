import type { BaseContext } from '../api/context.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- their types depend on the adapter and its middleware */
export interface NestFields {
  /** The request of Express or Fastify. On a socket, and under `server.execute`, a stand-in for one operation. */
  req: any;
  /** The response of Express or the reply of Fastify; undefined without one. */
  res: any;
  /** The payload of `connection_init`; undefined on HTTP. */
  connectionParams: Record<string, any> | undefined;
  /** One object for the socket's life, whose `request` has the upgrade's headers; undefined on HTTP. */
  extra: Record<string, any> | undefined;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

/** What `@Context()` and `GqlExecutionContext.getContext()` give. */
export interface NestContext extends BaseContext, NestFields {}
