// The little that this folder uses of Apollo Server, so that building Molinillo needs no Apollo. This file is not
// published: an app sees the real types, and integration/apollo is compiled against them.

declare module '@apollo/server' {
  import type {
    DocumentNode,
    FormattedExecutionResult,
    GraphQLError,
    GraphQLSchema,
    OperationDefinitionNode,
  } from 'graphql';

  type Hook<Result = void> = (requestContext: GraphQLRequestContext) => Promise<Result | void>;

  export class HeaderMap extends Map<string, string> {}

  export interface GraphQLServerContext {
    readonly logger: import('./options.js').ApolloLogger;
    readonly cache: import('./cache.js').KeyValueCache;
    readonly schema: GraphQLSchema;
    readonly apollo: { key?: string; keyHash?: string; graphRef?: string };
    readonly startedInBackground: boolean;
  }

  export interface GraphQLServerListener {
    schemaDidLoadOrUpdate?(schemaContext: { apiSchema: GraphQLSchema }): void;
    drainServer?(): Promise<void>;
    serverWillStop?(): Promise<void>;
    renderLandingPage?(): Promise<unknown>;
  }

  export interface GraphQLRequest {
    query?: string;
    operationName?: string;
    variables?: Readonly<Record<string, unknown>>;
    extensions?: Record<string, unknown>;
    http: { method: string; headers: HeaderMap; search: string; body: unknown };
  }

  export interface GraphQLResponse {
    http: { status?: number; headers: HeaderMap };
    body?: { kind: 'single'; singleResult: FormattedExecutionResult } | { kind: 'incremental' };
  }

  export interface GraphQLRequestContext extends Pick<GraphQLServerContext, 'logger' | 'cache' | 'schema'> {
    readonly request: GraphQLRequest;
    readonly response: GraphQLResponse;
    readonly contextValue: object;
    readonly metrics: { persistedQueryHit: boolean; persistedQueryRegister: boolean };
    readonly overallCachePolicy: import('./cache.js').CachePolicy;
    readonly requestIsBatched: boolean;
    source?: string;
    queryHash?: string;
    document?: DocumentNode;
    operation?: OperationDefinitionNode;
    operationName?: string | null;
    errors?: readonly GraphQLError[];
  }

  export interface GraphQLRequestExecutionListener {
    executionDidEnd?(error?: Error): Promise<void>;
    willResolveField?: import('./field-hooks.js').WillResolveField;
  }

  export interface GraphQLRequestListener {
    didResolveSource?: Hook;
    parsingDidStart?: Hook<(error?: Error) => Promise<void>>;
    validationDidStart?: Hook<(errors?: readonly Error[]) => Promise<void>>;
    didResolveOperation?: Hook;
    responseForOperation?: Hook<GraphQLResponse | null>;
    executionDidStart?: Hook<GraphQLRequestExecutionListener>;
    didEncounterErrors?: Hook;
    willSendResponse?: Hook;
  }

  export interface ApolloServerPlugin<Context extends object = object> {
    serverWillStart?(server: GraphQLServerContext): Promise<GraphQLServerListener | void>;
    startupDidFail?(failure: { error: Error }): Promise<void>;
    requestDidStart?(
      requestContext: GraphQLRequestContext & { contextValue: Context },
    ): Promise<GraphQLRequestListener | void>;
    unexpectedErrorProcessingRequest?(failure: {
      requestContext: GraphQLRequestContext;
      error: Error;
    }): Promise<void>;
    contextCreationDidFail?(failure: { error: Error }): Promise<void>;
    invalidRequestWasReceived?(failure: { error: Error }): Promise<void>;
  }
}

declare module '@apollo/server/plugin/cacheControl' {
  export function ApolloServerPluginCacheControl(): import('@apollo/server').ApolloServerPlugin;
}

declare module '@apollo/server/plugin/inlineTrace' {
  export function ApolloServerPluginInlineTrace(): import('@apollo/server').ApolloServerPlugin;
}
