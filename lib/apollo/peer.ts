import type { ApolloServerPlugin, HeaderMap } from '@apollo/server';

/** What the adapter takes from `@apollo/server`. */
export interface Peer {
  readonly HeaderMap: new () => HeaderMap;
  readonly cacheControl: () => ApolloServerPlugin;
  readonly inlineTrace: () => ApolloServerPlugin;
}

/** The imports are lazy and inside a `try`, so that a NestJS app that has no Apollo can still be bundled. */
export async function loadPeer(): Promise<Peer> {
  try {
    const { HeaderMap } = await import('@apollo/server');
    const { ApolloServerPluginCacheControl } = await import('@apollo/server/plugin/cacheControl');
    const { ApolloServerPluginInlineTrace } = await import('@apollo/server/plugin/inlineTrace');
    return {
      HeaderMap,
      cacheControl: ApolloServerPluginCacheControl,
      inlineTrace: ApolloServerPluginInlineTrace,
    };
  } catch (cause) {
    throw new Error('Apollo\'s plugins need the package "@apollo/server", which could not be loaded.', {
      cause,
    });
  }
}
