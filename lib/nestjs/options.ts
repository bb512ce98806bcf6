import { inspect } from 'node:util';
import { Logger as NestLogger } from '@nestjs/common';
import type { GqlModuleOptions } from '@nestjs/graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { BaseContext } from '../api/context.js';
import type { ServerOptions } from '../api/options.js';
import type { Logger } from '../support/logger.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import { optionError } from '../support/option-checks.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- their types depend on the adapter and its middleware */
interface NestFields {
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

const PORT_OPTIONS = ['tls', 'engine', 'fallback', 'keepAliveTimeout'] as const;
type Replaced = 'typeDefs' | 'resolvers' | 'schema' | 'context' | 'path' | 'introspection';

/** The options of `GraphQLModule`, and those of `createServer`. */
export interface MolinilloDriverConfig
  extends
    Omit<GqlModuleOptions, 'context' | 'introspection'>,
    Omit<ServerOptions<NestFields>, Replaced | (typeof PORT_OPTIONS)[number]> {
  /** Fields to add to each context, or a function that returns them. */
  context?: ((context: NestContext) => MaybePromise<object>) | Record<string, unknown>;
  /** Default: on, except when `NODE_ENV` is `production`. */
  introspection?: boolean;
  /**
   * `true` serves sockets with no middleware, and `false` serves none. By default an upgrade must pass the app's
   * middleware, unless `authenticate` or `socketInterceptors` is there to guard sockets.
   */
  subscriptions?: boolean | { 'graphql-ws'?: boolean };
}

/** Nest or the driver acts on these, so `createServer` does not get them. */
const MODULE_OPTIONS = new Set([
  'autoSchemaFile',
  'buildSchemaOptions',
  'debug',
  'definitions',
  'directiveResolvers',
  'driver',
  'fieldResolverEnhancers',
  'include',
  'inheritResolversFromInterfaces',
  'metadata',
  'resolvers',
  'resolverValidationOptions',
  'sortSchema',
  'stopOnApplicationShutdown',
  'subscriptions',
  'transformAutoSchemaFile',
  'transformResolvers',
  'transformSchema',
  'typeDefs',
  'typePaths',
  'useGlobalPrefix',
]);

/** To ignore one of these could leave an endpoint open that its `onConnect` or its plugin had guarded. */
const REFUSED = new Map<string, string>([
  ['installSubscriptionHandlers', 'is called "subscriptions" here'],
  ['playground', 'is called "ide" here'],
  ['graphiql', 'is called "ide" here'],
  ['plugins', 'is for Apollo Server. Use "httpInterceptors", "socketInterceptors" or "aroundExecution"'],
  ...PORT_OPTIONS.map((name) => [name, "has no effect, since the port is Nest's"] as const),
]);

/** What is left for `createServer`, which refuses what it does not know. */
export function serverOptionsOf(config: MolinilloDriverConfig): ServerOptions {
  const given = Object.entries(config).filter(
    ([name, value]) => value !== undefined && !MODULE_OPTIONS.has(name),
  );
  for (const [name] of given) if (REFUSED.has(name)) throw optionError(name, REFUSED.get(name)!);
  const options: ServerOptions = Object.fromEntries(given);
  const { context = {} } = config;
  return {
    logger: nestLogger(),
    ...options,
    context: (typeof context === 'object' ? () => ({ ...context }) : context) as ServerOptions['context'],
  };
}

/** Whether sockets are served, and whether their upgrades must pass the app's middleware first. */
export function socketModeOf({
  subscriptions,
  authenticate,
  socketInterceptors,
}: MolinilloDriverConfig): 'off' | 'direct' | 'behind-middleware' {
  if (subscriptions !== undefined) return readSubscriptions(subscriptions) ? 'direct' : 'off';
  return authenticate || socketInterceptors?.length ? 'direct' : 'behind-middleware';
}

/** Takes `ApolloDriver`'s form too, but none of its hooks, which would silently guard nothing. */
function readSubscriptions(value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  if (isRecord(value)) {
    const { 'graphql-ws': isOn = false, ...others } = value;
    if (typeof isOn === 'boolean' && !Object.values(others).some(Boolean)) return isOn;
  }
  throw optionError(
    'subscriptions',
    'must be true, false or { "graphql-ws": true }. Move its hooks to "socketInterceptors", and use ' +
      '"legacyProtocol" for subscriptions-transport-ws',
  );
}

function nestLogger(): Logger {
  const logger = new NestLogger('Molinillo');
  return {
    warn: (details, message) => logger.warn(`${message} ${inspect(details, { breakLength: Infinity })}`),
    error: (details, message) => logger.error(message, inspect(details)),
  };
}
