// The little that this folder uses of Nest, so that building Molinillo needs no Nest. This file is not published:
// an app sees the real types, and integration/nestjs is compiled against them.

declare module '@nestjs/common' {
  export class HttpException extends Error {
    getStatus(): number;
    getResponse(): string | object;
  }

  export function Inject(token: unknown): (prototype: object, property: string) => void;

  export class Logger {
    constructor(context: string);
    warn(message: string): void;
    error(message: string, stack?: string): void;
  }
}

declare module '@nestjs/core' {
  export interface Provider {
    readonly instance: unknown;
    readonly isTransient: boolean;
    isDependencyTreeStatic(): boolean;
  }

  export interface Module {
    readonly providers: Map<unknown, Provider>;
  }

  export class ModulesContainer extends Map<string, Module> {}
}

declare module '@apollo/subgraph' {
  export interface SchemaModule {
    typeDefs: import('graphql').DocumentNode;
    resolvers: unknown;
  }

  export function buildSubgraphSchema(modules: SchemaModule[]): import('graphql').GraphQLSchema;
  export function printSubgraphSchema(schema: import('graphql').GraphQLSchema): string;
}

declare module '@nestjs/graphql' {
  export interface GqlModuleOptions {
    path?: string;
    typeDefs?: string | string[];
    typePaths?: string[];
    include?: unknown[];
    schema?: import('graphql').GraphQLSchema;
    stopOnApplicationShutdown?: boolean;
    definitions?: { path?: string };
  }

  export class GraphQLTypesLoader {
    getTypesFromPaths(paths: string[]): Promise<string[]>;
  }

  export class GraphQLFederationFactory {
    generateSchema(
      options: object,
      buildSchema: (module: import('@apollo/subgraph').SchemaModule) => import('graphql').GraphQLSchema,
    ): Promise<import('graphql').GraphQLSchema>;
  }

  export class ResolverDecoratorHost {
    /** Missing in versions that have no request hooks. */
    hasRequestHooks?(): boolean;
    onRequestStart(request: object): unknown;
    onRequestEnd(request: object): unknown;
  }

  export class BaseExplorerService {
    getModules(
      container: import('@nestjs/core').ModulesContainer,
      include: unknown[],
    ): import('@nestjs/core').Module[];
  }

  export abstract class AbstractGraphQLDriver<Options> {
    protected readonly httpAdapterHost: {
      httpAdapter: {
        getType(): string;
        getInstance(): unknown;
        close(): unknown;
        getHttpServer(): import('../engine/node/types.js').NodeServer;
      };
    };
    protected readonly resolverDecoratorHost?: ResolverDecoratorHost;
    protected readonly graphQlFactory: { generateDefinitions(sdl: string, options: Options): Promise<void> };
    abstract start(options: Options): Promise<unknown>;
    abstract stop(): Promise<void>;
    mergeDefaultOptions(options: Options): Promise<Options>;
    generateSchema(options: Options): Promise<import('graphql').GraphQLSchema>;
    subscriptionWithFilter(instance: unknown, filter: unknown, makeSubscribe: unknown): unknown;
  }
}
