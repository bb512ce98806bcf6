import { type DynamicModule, type MiddlewareConsumer, Module, type Provider } from '@nestjs/common';
import { GraphQLModule } from '@nestjs/graphql';
import { MolinilloDriver, type MolinilloDriverConfig } from 'molinillo/nestjs';
import { JwtStrategy } from './auth.js';
import { NotesResolver, State, Visit, VisitResolver } from './code-first.js';
import { SdlResolver } from './schema-first.js';
import { UploadResolver } from './uploads.js';

@Module({ providers: [State], exports: [State] })
class StateModule {}

@Module({})
class AppModule {
  configure(consumer: MiddlewareConsumer) {
    const mark = (req: { marked: string }, _res: unknown, next: () => void) => {
      req.marked = 'by middleware';
      next();
    };
    consumer.apply(mark).forRoutes('graphql');
  }
}

function appWith(resolvers: Provider[], config: MolinilloDriverConfig): DynamicModule {
  const graphql = GraphQLModule.forRootAsync<MolinilloDriverConfig>({
    driver: MolinilloDriver,
    imports: [StateModule],
    inject: [State],
    useFactory: async ({ pubsub }: State) => ({ pubsub, ...config }),
  });
  return { module: AppModule, imports: [StateModule, graphql], providers: [JwtStrategy, ...resolvers] };
}

export function codeFirst(config: MolinilloDriverConfig) {
  return appWith([NotesResolver, Visit, VisitResolver], { autoSchemaFile: true, ...config });
}

export function schemaFirst(config: MolinilloDriverConfig) {
  return appWith([SdlResolver], { typePaths: ['app/*.graphql'], ...config });
}

export function withUploads() {
  return appWith([NotesResolver, UploadResolver], { autoSchemaFile: true, uploads: true });
}

export function withMiddleware(middleware: () => void, config: MolinilloDriverConfig): DynamicModule {
  @Module({})
  class GuardedModule {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(middleware).forRoutes('graphql');
    }
  }
  return { ...codeFirst(config), module: GuardedModule };
}

export function serverOf(module: GraphQLModule<MolinilloDriver>) {
  return module.graphQlAdapter.instance;
}

export const typed: MolinilloDriverConfig[] = [
  { context: ({ req, user }) => ({ name: req.user?.name ?? user?.id }), limits: { maxDepth: 5 } },
  // @ts-expect-error The port is Nest's.
  { engine: 'node' },
];
