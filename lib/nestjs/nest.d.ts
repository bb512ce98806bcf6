// The little that this folder uses of Nest, so that building Molinillo needs no Nest. This file is not published:
// an app sees the real types, and integration/nestjs is compiled against them.

declare module '@nestjs/common' {
  export class HttpException extends Error {
    getStatus(): number;
    getResponse(): string | object;
  }

  export class Logger {
    constructor(context: string);
    warn(message: string): void;
    error(message: string, stack?: string): void;
  }
}

declare module '@nestjs/graphql' {
  export interface GqlModuleOptions {
    path?: string;
    typeDefs?: string | string[];
    typePaths?: string[];
    schema?: import('graphql').GraphQLSchema;
    stopOnApplicationShutdown?: boolean;
    definitions?: { path?: string };
  }

  export class GraphQLTypesLoader {
    getTypesFromPaths(paths: string[]): Promise<string[]>;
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
    protected readonly graphQlFactory: { generateDefinitions(sdl: string, options: Options): Promise<void> };
    abstract start(options: Options): Promise<unknown>;
    abstract stop(): Promise<void>;
    mergeDefaultOptions(options: Options): Promise<Options>;
    subscriptionWithFilter(instance: unknown, filter: unknown, makeSubscribe: unknown): unknown;
  }
}
