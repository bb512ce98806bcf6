import type { IExecutableSchemaDefinition } from '@graphql-tools/schema';
import type {
  FormattedExecutionResult,
  GraphQLEnumType,
  GraphQLFormattedError,
  GraphQLResolveInfo,
  GraphQLScalarType,
  GraphQLSchema,
  ValidationRule,
} from 'graphql';
import type { SerializeOptions } from '../../protocol/result.js';
import type { Policy } from '../auth/rules.js';
import type { User } from '../auth/user.js';
import type { PubSub } from '../pubsub/pubsub.js';
import type { Logger } from '../support/logger.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { BaseContext, ExecutionInfo } from './context.js';
import type { IHttpRequestInterceptor, ISocketSessionInterceptor } from './interceptors.js';
import type { Limits } from './limits.js';
import type { LiveContext, LiveOptions } from './live.js';
import type { Plugin } from './plugins.js';
import type { Tracing } from './tracing.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- SDL gives parents and arguments no types */
type FieldResolver<Context> = (parent: any, args: any, context: Context, info: GraphQLResolveInfo) => unknown;
type TypeResolver<Context> = (value: any, context: Context, info: GraphQLResolveInfo, type: any) => unknown;
type AnyPubSub = PubSub<any>;
/* eslint-enable @typescript-eslint/no-explicit-any */

interface FieldConfig<Context> {
  subscribe?: FieldResolver<Context>;
  resolve?: FieldResolver<Context>;
}

type Characters<Text> = Text extends `${infer First}${infer Rest}` ? First | Characters<Rest> : never;
type Letter = Characters<'abcdefghijklmnopqrstuvwxyz'>;
/** Leaves out the names that begin with `__`, whose functions have other parameters. */
type FieldName = `${'' | '_'}${Letter | Uppercase<Letter>}${string}`;
/** Not `object`, which would let any function through. */
type EnumValue = string | number | bigint | boolean | null | undefined | readonly unknown[];

type Member<Context> =
  | FieldResolver<Context>
  | FieldConfig<Context>
  | (FieldConfig<Context> & Record<string, unknown>)
  | EnumValue;

interface Members<Context> extends Record<FieldName, Member<Context>> {
  __resolveType?: TypeResolver<Context>;
  __isTypeOf?: TypeResolver<Context>;
}

/** Resolvers by type and field, as graphql-tools takes them; also scalars, and the values of enums. */
export type Resolvers<Context = BaseContext> = Record<
  string,
  Members<Context> | GraphQLScalarType | GraphQLEnumType | undefined
>;

/** How HTTP responses are written. */
interface ResponseFormatter extends SerializeOptions {
  /** Treats a missing or wildcard `Accept` as `application/json`. */
  readonly legacy?: boolean | undefined;
  /** The status for one result that is not streamed, or nothing to keep the proposed one. */
  statusCode?(
    result: FormattedExecutionResult,
    response: { contentType: string; proposedStatus: number },
  ): number | void;
}

interface CorsOptions {
  /** Such as `https://app.example.com`, or patterns, or a test. The server's own origin is always allowed. */
  readonly origins: readonly (string | RegExp)[] | '*' | ((origin: string) => boolean);
  readonly credentials?: boolean | undefined;
}

export interface TlsOptions {
  readonly keyFile: string;
  readonly certFile: string;
  readonly passphrase?: string | undefined;
}

export interface UploadOptions {
  /** Default: 100 MiB. */
  readonly maxFileBytes?: number;
  /** The most files in one request. Default: 10. */
  readonly maxFiles?: number;
  /** What all uploads together hold in memory. Default: 128 MiB. */
  readonly maxMemoryBytes?: number;
  /** What all uploads together hold on disk. Default: 4 GiB, or `maxFileBytes` if that is more. */
  readonly maxDiskBytes?: number;
  /** Where large files wait. Default: `os.tmpdir()`. */
  readonly directory?: string;
}

export type Fallback = (request: Request) => MaybePromise<Response>;

type DocumentStore =
  Readonly<Record<string, string>> | ((id: string) => MaybePromise<string | null | undefined>);

/** Whatever else `authenticate` says of a user, the server gives each all that a `User` has. */
type Known<Viewer extends User> = [User, keyof Viewer] extends [Viewer, keyof User] ? User : Viewer & User;

/** A key that `context` returns takes the place of a built-in one. */
type Merged<Built, Extra> = string extends keyof Extra
  ? Built & Extra
  : [keyof Extra & keyof Built] extends [never]
    ? Built & Extra
    : Omit<Built, keyof Extra> & Extra;

export type LiveOption = boolean | LiveOptions | undefined;

/** `dependsOn` is optional unless `live` is known to be on. */
type BuiltIn<Services, Viewer extends User, Live> = [Live] extends [true | LiveOptions]
  ? BaseContext<Services, Known<Viewer>> & LiveContext
  : BaseContext<Services, Known<Viewer>>;

type Context<Extra, Services, Viewer extends User, Live> = NoInfer<
  Merged<BuiltIn<Services, Viewer, Live>, Extra>
>;

/** `Extra` is what `context` returns, and `Viewer` what `authenticate` does. Resolvers and policies get both. */
export interface ServerOptions<
  Extra extends object = object,
  Services = unknown,
  Viewer extends User = User,
  Live extends LiveOption = LiveOption,
> {
  /** SDL. Molinillo's directives are declared for you. */
  readonly typeDefs?: IExecutableSchemaDefinition['typeDefs'];
  readonly resolvers?:
    Resolvers<Context<Extra, Services, Viewer, Live>> | Resolvers<Context<Extra, Services, Viewer, Live>>[];
  /** In place of `typeDefs` and `resolvers`. It is never changed. */
  readonly schema?: GraphQLSchema;
  readonly rootValue?: unknown;
  /** The default for `context.services`. */
  readonly services?: Services;
  /**
   * Returns fields to add to the base context, in place of any but `signal` and, on a server that guards anything,
   * `user`. TypeScript infers from top to bottom, so put it above `resolvers` and `policies`, or annotate its parameter.
   */
  readonly context?: (base: BaseContext<Services, Known<Viewer>>) => MaybePromise<Extra>;
  /**
   * Wraps the `context` function and the resolvers of each execution, as for `AsyncLocalStorage.run`. It must call
   * `run` once and return what that does, or a promise of it. Throwing fails the operation.
   */
  readonly aroundExecution?: (
    info: ExecutionInfo<NoInfer<Services>, Known<Viewer>>,
    run: () => unknown,
  ) => unknown;
  /** Wrap each execution and each subscription's start. The first is the outermost. */
  readonly plugins?: readonly Plugin<Context<Extra, Services, Viewer, Live>>[];
  readonly socketInterceptors?: readonly ISocketSessionInterceptor[];
  readonly httpInterceptors?: readonly IHttpRequestInterceptor[];

  readonly authenticate?: (token: string) => Viewer | Promise<Viewer>;
  /** By the names that `@authorize(policy:)` and `requireAuthorization` use. */
  readonly policies?: Readonly<Record<string, Policy<Context<Extra, Services, Viewer, Live>, Known<Viewer>>>>;
  /** Guards the whole endpoint, the IDE and the SDL included. */
  readonly requireAuthorization?: boolean | { readonly roles?: readonly string[]; readonly policy?: string };

  /** The pub/sub that this server's subscriptions use. It is closed with the server. */
  readonly pubsub?: AnyPubSub;
  /** Allows `query @live`, and gives each context `dependsOn`. It needs `pubsub`. Default: off. */
  readonly live?: Live;

  /** Adds `@defer` and `@stream`, and lets a list be an async iterable. Default: off. */
  readonly incremental?: boolean;
  /** Takes files in multipart requests. With `scalar Upload`, a resolver gets a `File`. Default: off. */
  readonly uploads?: boolean | UploadOptions;
  /** Serves the clients of subscriptions-transport-ws too. Default: off. */
  readonly legacyProtocol?: boolean;
  /**
   * How a socket reports an error of a `subscribe` resolver: as an `error` message, or as a result with `errors` and
   * then `complete`, which is what graphql-ws's server sends and gateways expect. Default: `'error'`.
   */
  readonly subscribeErrors?: 'error' | 'result';
  /** Allows request batches and `?batchOperations`. `concurrency` queries of one run at once; 1 unless given. Default: off. */
  readonly batching?: boolean | { readonly concurrency?: number | undefined };
  readonly responseFormatter?: ResponseFormatter;
  /** Governs CORS and the `Origin` of a socket's upgrade. By default a foreign origin is refused. */
  readonly cors?: CorsOptions;
  /** permessage-deflate, and gzip for large responses. Default: off. */
  readonly compression?: boolean;
  /** Serves GraphiQL; `'public'` serves it in spite of `requireAuthorization`. Default: as `introspection`. */
  readonly ide?: boolean | 'public';

  /** Persisted documents by id. */
  readonly documents?: DocumentStore;
  readonly automaticPersistedQueries?: boolean;
  /** Runs nothing but `documents`. */
  readonly onlyPersisted?: boolean;

  /** Default: on, except when `NODE_ENV` is `production`. */
  readonly introspection?: boolean;
  /** Run after those of the specification, once for each document. */
  readonly validationRules?: readonly ValidationRule[];
  /** Gets each error as the client would see it, what was thrown, and the context if it was made. Returns what to send. */
  readonly formatError?: (
    formatted: GraphQLFormattedError,
    error: unknown,
    setting: { readonly context: Context<Extra, Services, Viewer, Live> | undefined },
  ) => GraphQLFormattedError | void;
  /** `false` shows clients the messages of unexpected errors. */
  readonly maskErrors?: boolean;
  /** Spans and metrics, from `openTelemetry()` of `molinillo/otel`. */
  readonly tracing?: Tracing;
  /** Default: `console`. */
  readonly logger?: Logger;
  readonly limits?: Partial<Limits>;
  /** A segment such as `:tenant` matches any one, and `/*` at the end matches any rest. Default: `/graphql`. */
  readonly path?: string;
  readonly tls?: TlsOptions;

  /** What `listen` uses. The default, `'auto'`, is uWebSockets.js where it loads, and else `'node'` with a warning. */
  readonly engine?: 'auto' | 'uws' | 'node';
  /** Answers every other path of the ports that `listen` opens. What it throws is logged, and is a 500. */
  readonly fallback?: Fallback;
  /** How long the `node` engine keeps an idle connection, in milliseconds. Default: 72,000. */
  readonly keepAliveTimeout?: number;
}
