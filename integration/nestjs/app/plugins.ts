import { ApolloServerPluginInlineTrace } from '@apollo/server/plugin/inlineTrace';
import { Plugin } from '@nestjs/apollo';
import { type DynamicModule, Inject, Injectable, Module, type Provider, Scope } from '@nestjs/common';
import { GraphQLError } from 'graphql';
import type { MolinilloDriverConfig } from 'molinillo/nestjs';

@Injectable()
export class Journal {
  readonly lines: string[] = [];
}

/** Refuses the operations that are named `Refused`. */
@Plugin()
export class GuardPlugin {
  constructor(@Inject(Journal) private readonly journal: Journal) {}

  async serverWillStart() {
    this.journal.lines.push('start');
    return { serverWillStop: async () => void this.journal.lines.push('stop') };
  }

  async requestDidStart() {
    return {
      didResolveOperation: async ({ operationName }: { operationName: string | null }) => {
        this.journal.lines.push(`class ${operationName}`);
        if (operationName === 'Refused') throw new GraphQLError('Refused by the plugin.');
      },
    };
  }
}

@Plugin()
@Injectable({ scope: Scope.REQUEST })
export class ScopedPlugin {
  async requestDidStart() {}
}

@Module({})
class PluginModule {}

export function withPlugins(app: DynamicModule, ...plugins: Provider[]): DynamicModule {
  return { module: PluginModule, imports: [app], providers: [Journal, ...plugins] };
}

export const typed: MolinilloDriverConfig = {
  plugins: [
    ApolloServerPluginInlineTrace(),
    { execute: (args, next) => next(args) },
    { requestDidStart: async ({ request }) => void request },
  ],
  subscriptions: { 'graphql-ws': { onConnect: ({ connectionParams }) => connectionParams.key === 'key' } },
};
