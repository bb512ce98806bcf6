import { accessSync, constants } from 'node:fs';
import { isRegExp } from 'node:util/types';
import { isSchema } from 'graphql';
import { isRecord } from '../protocol/request-params.js';
import { DEFAULT_LIMITS, type Limits } from './api/limits.js';
import type { ServerOptions } from './api/options.js';
import { findPolicy, type Policies, type Rule } from './auth/rules.js';
import { aPlugin } from './pipeline/plugins/option-check.js';
import { hubOf } from './pubsub/pubsub.js';
import { guardLogger, type Logger } from './support/logger.js';
import {
  aBoolean,
  aFunction,
  aLimit,
  anything,
  aString,
  type Check,
  either,
  fields,
  listOf,
  must,
  oneOf,
  optionError,
  recordOf,
} from './support/option-checks.js';

/** The options once they are checked, with their defaults. */
export interface Settings extends ServerOptions {
  readonly limits: Required<Limits>;
  readonly logger: Logger;
  readonly path: string;
  readonly engine: NonNullable<ServerOptions['engine']>;
  readonly keepAliveTimeout: number;
  readonly batchConcurrency: number;
  readonly introspection: boolean;
  readonly ide: boolean | 'public';
  readonly policies: Policies;
  /** What `requireAuthorization` asks for; empty if the endpoint is open. */
  readonly endpointRules: readonly Rule[];
  /** Turns a host framework's errors that are meant for clients into `GraphQLError`s, and returns others as they are. */
  readonly translateError?: (thrown: unknown) => unknown;
  /** Makes `attach` send each upgrade through the host's middleware, to a route that accepts it. */
  readonly routesUpgrades?: boolean;
}

/** An interceptor may have state and methods of its own, but a misspelt hook would silently guard nothing. */
function anInterceptor(...hooks: string[]): Check {
  return (value, name) => {
    if (!isRecord(value)) throw optionError(name, `must be an object with some of ${hooks.join(', ')}`);
    for (const hook of hooks) if (value[hook] !== undefined) aFunction(value[hook], `${name}.${hook}`);
    const prototype = Object.getPrototypeOf(value) as object | null;
    const isInstance = prototype !== null && prototype !== Object.prototype;
    // A class may have handlers of its own, or serve both transports. One with no hook at all is a mistake.
    if (isInstance && hooks.some((hook) => value[hook])) return;
    const keys = [...Object.keys(value), ...(isInstance ? Object.getOwnPropertyNames(prototype) : [])];
    const stray = keys.find((key) => /^on[A-Z]/.test(key) && !hooks.includes(key));
    if (stray) throw optionError(`${name}.${stray}`, `is unknown; the hooks are ${hooks.join(', ')}`);
  };
}

const anOrigin = must(
  'an origin with no path, such as "https://example.com"',
  (value) => typeof value === 'string' && /^[a-z][a-z\d+.-]*:\/\/[^/?#*\s]+$/i.test(value),
);

const someOrigins: Check = (value, name) => {
  if (value === '*' || typeof value === 'function') return;
  listOf((item, place) => isRegExp(item) || anOrigin(item, place))(value, name);
};

const aFile: Check = (value, name) => {
  aString(value, name);
  try {
    accessSync(value as string, constants.R_OK);
  } catch {
    throw optionError(name, `names a file that cannot be read: ${value as string}`);
  }
};

/** A wildcard needs a prefix, since it would leave no path to the host or to `fallback`. */
function isPathPattern(value: unknown): boolean {
  if (typeof value !== 'string' || !value.startsWith('/') || value === '/*') return false;
  const segments = value.replace(/\/\*$/, '').split('/');
  return segments.every((segment) => /^(:\w+|[\w.~-]*)$/.test(segment));
}

/** Apollo Server calls such a `rootValue` for each request. A function with members, such as a class, is an object too. */
function isFactory(value: unknown): boolean {
  if (typeof value !== 'function') return false;
  return Object.getOwnPropertyNames(value).every((key) => key === 'prototype' || key in Function.prototype);
}

const aDuration = must('a number of milliseconds, 0 or more', (ms) => typeof ms === 'number' && ms >= 0);

const checkOptions = fields({
  typeDefs: must(
    'SDL, a parsed document or an array of these',
    (value) => Object(value) === value || typeof value === 'string',
  ),
  resolvers: must('an object or an array of objects', (value) => typeof value === 'object' && value !== null),
  schema: must('a GraphQLSchema', isSchema),
  rootValue: must(
    'an object, not a function; put what differs by request into "context"',
    (value) => !isFactory(value),
  ),
  services: anything,
  context: aFunction,
  aroundExecution: aFunction,
  plugins: listOf(aPlugin),
  socketInterceptors: listOf(
    anInterceptor(
      'onConnect',
      'onRequest',
      'onResult',
      'onRefresh',
      'onComplete',
      'onPing',
      'onPong',
      'onClose',
    ),
  ),
  httpInterceptors: listOf(anInterceptor('onCreate')),
  authenticate: aFunction,
  policies: recordOf(aFunction),
  requireAuthorization: either([true, false], fields({ roles: listOf(aString), policy: aString })),
  pubsub: must('what createPubSub returned', (value) => hubOf(value) !== undefined),
  live: either(
    [true, false],
    fields({ throttle: aDuration, maxAge: aDuration, poll: aLimit, keyOf: aFunction }),
  ),
  incremental: aBoolean,
  uploads: either(
    [true, false],
    fields({
      maxFileBytes: aLimit,
      maxFiles: aLimit,
      maxMemoryBytes: aLimit,
      maxDiskBytes: aLimit,
      directory: aString,
    }),
  ),
  legacyProtocol: aBoolean,
  subscribeErrors: oneOf('error', 'result'),
  batching: either([true, false], fields({ concurrency: aLimit })),
  responseFormatter: fields({
    legacy: aBoolean,
    ignoreNulls: oneOf('fields', 'lists', 'all'),
    indent: aBoolean,
    statusCode: aFunction,
  }),
  cors: fields({ origins: someOrigins, credentials: aBoolean }, ['origins']),
  compression: aBoolean,
  ide: oneOf(true, false, 'public'),
  documents: (value, name) => typeof value === 'function' || recordOf(aString)(value, name),
  automaticPersistedQueries: aBoolean,
  onlyPersisted: aBoolean,
  introspection: aBoolean,
  validationRules: listOf(aFunction),
  formatError: aFunction,
  maskErrors: aBoolean,
  tracing: must(
    'what openTelemetry() of molinillo/otel returned',
    (value) => isRecord(value) && typeof value.start === 'function',
  ),
  logger: must(
    'an object with "warn" and "error" methods',
    (value) => isRecord(value) && typeof value.warn === 'function' && typeof value.error === 'function',
  ),
  limits: fields(Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, aLimit]))),
  path: must('a path such as "/graphql", "/t/:tenant/graphql" or "/graphql/*"', isPathPattern),
  tls: fields({ keyFile: aFile, certFile: aFile, passphrase: aString }, ['keyFile', 'certFile']),
  engine: oneOf('auto', 'uws', 'node'),
  fallback: aFunction,
  keepAliveTimeout: must(
    'a whole number of milliseconds from 1 to 2,000,000,000',
    (ms) => Number.isInteger(ms) && Number(ms) >= 1 && Number(ms) <= 2e9,
  ),
} satisfies Record<keyof ServerOptions, Check>);

/** Throws for a wrong or unknown option, naming it. */
export function toSettings(options: ServerOptions): Settings {
  checkOptions(options, '');
  if (options.cors?.origins === '*' && options.cors.credentials) {
    throw optionError(
      'cors.credentials',
      'needs a list of "origins": with "*", any site could act as your users',
    );
  }
  if (options.live && !options.pubsub) throw optionError('live', 'needs "pubsub"');
  if (options.onlyPersisted && !options.documents) throw optionError('onlyPersisted', 'needs "documents"');
  const introspection = options.introspection ?? process.env.NODE_ENV !== 'production';
  const policies = (options.policies ?? {}) as Policies;
  const limits = Object.entries(options.limits ?? {}).filter(([, value]) => value !== undefined);
  return {
    ...options,
    limits: { ...DEFAULT_LIMITS, ...Object.fromEntries(limits) },
    logger: guardLogger(options.logger ?? console),
    path: options.path ?? '/graphql',
    engine: options.engine ?? 'auto',
    keepAliveTimeout: options.keepAliveTimeout ?? 72_000,
    batchConcurrency: (typeof options.batching === 'object' ? options.batching.concurrency : undefined) ?? 1,
    introspection,
    ide: options.ide ?? introspection,
    policies,
    endpointRules: endpointRules(options.requireAuthorization, policies),
  };
}

function endpointRules(required: ServerOptions['requireAuthorization'], policies: Policies): Rule[] {
  if (!required) return [];
  const { roles, policy: name } = required === true ? {} : required;
  const policy = findPolicy(policies, name);
  if (name !== undefined && !policy) {
    throw optionError('requireAuthorization.policy', `names the policy "${name}", which "policies" lacks`);
  }
  return [{ roles, policy, apply: 'VALIDATION' }];
}
