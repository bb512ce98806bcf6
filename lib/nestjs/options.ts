import { inspect } from 'node:util';
import { Logger as NestLogger } from '@nestjs/common';
import type { GqlModuleOptions } from '@nestjs/graphql';
import type { ServerOptions } from '../api/options.js';
import type { Logger } from '../support/logger.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import { aBoolean, aFunction, either, fields, must, optionError } from '../support/option-checks.js';
import type { NestContext, NestFields } from './context.js';
import type { GraphQLWsHooks } from './graphql-ws-hooks.js';
import type { PluginOptions } from './plugins.js';

const PORT_OPTIONS = ['tls', 'engine', 'fallback', 'keepAliveTimeout'] as const;
type Replaced = 'typeDefs' | 'resolvers' | 'schema' | 'context' | 'path' | 'introspection' | 'plugins';

/** The options of `GraphQLModule`, and those of `createServer`. */
export interface MolinilloDriverConfig
  extends
    PluginOptions,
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
  subscriptions?: boolean | { 'graphql-ws'?: boolean | GraphQLWsHooks };
  /** `ApolloDriver`'s name for `subscriptions: true`. */
  installSubscriptionHandlers?: boolean;
  /** `false` masks an `HttpException` as any other error. Default: true. */
  autoTransformHttpErrors?: boolean;
  /** `true` gives each result that has `data` the status 200, whatever its errors ask for. Default: false. */
  preserveHttpStatusForExecutionErrors?: boolean;
  /** No response has a stack trace, unless `formatError` adds one. */
  includeStacktraceInErrorResponses?: false;
}

/** Nest or the driver acts on these, so `createServer` does not get them. */
const MODULE_OPTIONS = new Set([
  'apollo',
  'autoSchemaFile',
  'autoTransformHttpErrors',
  'buildSchemaOptions',
  'cache',
  'debug',
  'definitions',
  'directiveResolvers',
  'driver',
  'fieldResolverEnhancers',
  'include',
  'includeStacktraceInErrorResponses',
  'inheritResolversFromInterfaces',
  'installSubscriptionHandlers',
  'metadata',
  'plugins',
  'preserveHttpStatusForExecutionErrors',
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

const REFUSED = new Map<string, string>([
  ['playground', 'is called "ide" here'],
  ['graphiql', 'is called "ide" here'],
  ...PORT_OPTIONS.map((name) => [name, "has no effect, since the port is Nest's"] as const),
]);

const FLAGS = [
  'autoTransformHttpErrors',
  'installSubscriptionHandlers',
  'preserveHttpStatusForExecutionErrors',
] as const;

/** What is left for `createServer`, which refuses what it does not know. */
export function serverOptionsOf(config: MolinilloDriverConfig): ServerOptions {
  const given = Object.entries(config).filter(
    ([name, value]) => value !== undefined && !MODULE_OPTIONS.has(name),
  );
  for (const [name] of given) if (REFUSED.has(name)) throw optionError(name, REFUSED.get(name)!);
  for (const name of FLAGS) if (config[name] !== undefined) aBoolean(config[name], name);
  if (config.includeStacktraceInErrorResponses)
    throw optionError(
      'includeStacktraceInErrorResponses',
      'can only be false. Add the stack in "formatError"',
    );
  const options: ServerOptions = Object.fromEntries(given);
  const { context = {} } = config;
  return {
    logger: nestLogger(),
    // An app that has graphql-ws's hooks has clients that expect its server's way to refuse a subscription.
    ...(socketHooksOf(config) && { subscribeErrors: 'result' }),
    ...options,
    ...(config.preserveHttpStatusForExecutionErrors && { responseFormatter: okWithData(options) }),
    context: (typeof context === 'object' ? () => ({ ...context }) : context) as ServerOptions['context'],
  };
}

function okWithData({ responseFormatter }: ServerOptions): ServerOptions['responseFormatter'] {
  return {
    ...responseFormatter,
    statusCode(result, response) {
      const proposedStatus = result.data === undefined ? response.proposedStatus : 200;
      return responseFormatter?.statusCode?.(result, { ...response, proposedStatus }) ?? proposedStatus;
    },
  };
}

/** To ignore a hook or an option of `ApolloDriver`'s could leave sockets open that it had guarded. */
const checkSubscriptions = either(
  [undefined, true, false],
  fields({
    'graphql-ws': either([true, false], fields({ onConnect: aFunction, onDisconnect: aFunction })),
    'subscriptions-transport-ws': must('left out. Use "legacyProtocol"', (value) => !value),
  }),
);

/** Whether sockets are served, and whether their upgrades must pass the app's middleware first. */
export function socketModeOf(config: MolinilloDriverConfig): 'off' | 'direct' | 'behind-middleware' {
  const { installSubscriptionHandlers, authenticate, socketInterceptors } = config;
  const { subscriptions = installSubscriptionHandlers } = config;
  checkSubscriptions(subscriptions, 'subscriptions');
  if (subscriptions === undefined)
    return authenticate || socketInterceptors?.length ? 'direct' : 'behind-middleware';
  const isOn = typeof subscriptions === 'boolean' ? subscriptions : subscriptions['graphql-ws'];
  return isOn ? 'direct' : 'off';
}

export function socketHooksOf({ subscriptions }: MolinilloDriverConfig): GraphQLWsHooks | undefined {
  const hooks = typeof subscriptions === 'object' && subscriptions?.['graphql-ws'];
  return typeof hooks === 'object' ? hooks : undefined;
}

function nestLogger(): Logger {
  const logger = new NestLogger('Molinillo');
  return {
    warn: (details, message) => logger.warn(`${message} ${inspect(details, { breakLength: Infinity })}`),
    error: (details, message) => logger.error(message, inspect(details)),
  };
}
