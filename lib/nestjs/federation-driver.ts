import { Inject } from '@nestjs/common';
import { GraphQLFederationFactory } from '@nestjs/graphql';
import { type DocumentNode, type GraphQLSchema, print } from 'graphql';
import { MolinilloDriver } from './driver.js';
import type { MolinilloDriverConfig } from './options.js';
import { usesOurDirectives, withSubgraphDeclarations } from './type-defs.js';

/** As `MolinilloDriver`, for a subgraph of Apollo Federation. It needs `@apollo/subgraph`. */
export class MolinilloFederationDriver extends MolinilloDriver {
  declare private readonly federationFactory: GraphQLFederationFactory;

  static {
    Inject(GraphQLFederationFactory)(this.prototype, 'federationFactory');
  }

  override async mergeDefaultOptions(options: MolinilloDriverConfig): Promise<MolinilloDriverConfig> {
    // A gateway hides the code of a subscription that is refused with an `error` message.
    return super.mergeDefaultOptions({ ...options, subscribeErrors: options.subscribeErrors ?? 'result' });
  }

  override async generateSchema(options: MolinilloDriverConfig): Promise<GraphQLSchema> {
    const { buildSubgraphSchema } = await import('@apollo/subgraph');
    return this.federationFactory.generateSchema(options, ({ typeDefs, resolvers }) => {
      // Code-first SDL exists only now, and a subgraph must declare every directive that it uses.
      const sdl = print(typeDefs);
      const declared = usesOurDirectives(sdl) ? this.declareDirectives([sdl]) : typeDefs;
      return buildSubgraphSchema([{ typeDefs: declared, resolvers }]);
    });
  }

  /** @internal */
  protected override declareDirectives(sources: string[]): DocumentNode {
    return withSubgraphDeclarations(sources);
  }

  /** @internal */
  protected override async printSchema(schema: GraphQLSchema): Promise<string> {
    const { printSubgraphSchema } = await import('@apollo/subgraph');
    return printSubgraphSchema(schema);
  }
}
