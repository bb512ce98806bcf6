import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import {
  Directive,
  Field,
  GraphQLModule,
  ID,
  ObjectType,
  Query,
  Resolver,
  ResolveReference,
  Subscription,
} from '@nestjs/graphql';
import { type MolinilloDriverConfig, MolinilloFederationDriver } from 'molinillo/nestjs';
import { State } from './code-first.js';

const account = { id: '1', name: 'Ana', email: 'ana@example.com' };

@ObjectType()
@Directive('@key(fields: "id")')
class Account {
  @Field(() => ID)
  id!: string;

  @Field()
  name!: string;

  @Field({ nullable: true })
  @Directive('@authorize(roles: ["staff"])')
  email?: string;
}

@Resolver(() => Account)
class CodeFirstResolver {
  @Query(() => Account)
  first() {
    return account;
  }

  @ResolveReference()
  byKey({ id }: { id: string }) {
    return id === account.id ? account : null;
  }

  @Subscription(() => Account)
  @Directive('@authorize(roles: ["staff"])')
  async *joined() {
    yield { joined: account };
  }
}

@Resolver('Account')
class SchemaFirstResolver {
  @Query('first')
  first() {
    return account;
  }

  @ResolveReference()
  byKey({ id }: { id: string }) {
    return id === account.id ? account : null;
  }

  @Subscription('joined')
  async *joined() {
    yield { joined: account };
  }
}

const typeDefs = `
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: ["@key", "@cost"])
  type Query { first: Account! @cost(weight: 2) }
  type Subscription { joined: Account! @authorize(roles: ["staff"]) }
  type Account @key(fields: "id") { id: ID!, name: String!, email: String @authorize(roles: ["staff"]) }`;

@Module({})
class SubgraphModule {}

function subgraph(resolver: Provider, config: MolinilloDriverConfig): DynamicModule {
  const graphql = GraphQLModule.forRoot<MolinilloDriverConfig>({
    driver: MolinilloFederationDriver,
    ...config,
  });
  return { module: SubgraphModule, imports: [graphql], providers: [State, resolver] };
}

export const SUBGRAPHS: Record<string, (config: MolinilloDriverConfig) => DynamicModule> = {
  'code-first': (config) => subgraph(CodeFirstResolver, { autoSchemaFile: { federation: 2 }, ...config }),
  'schema-first': (config) => subgraph(SchemaFirstResolver, { typeDefs, ...config }),
};
