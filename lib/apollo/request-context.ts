import { createHash } from 'node:crypto';
import type { GraphQLRequest, GraphQLRequestContext, HeaderMap } from '@apollo/server';
import type { PluginRequest } from '../pipeline/plugins/adapter.js';
import { CachePolicy } from './cache.js';
import type { ServerLifecycle } from './server-lifecycle.js';

/** What Apollo's hooks are given. Whatever tells of the viewer is read only on demand, since that ends `@shared`. */
export function newRequestContext(
  { context: { logger, cache, schema }, peer }: ServerLifecycle,
  request: PluginRequest,
  contextValue: object,
  variables: GraphQLRequest['variables'],
): GraphQLRequestContext {
  const { source, operationName } = request;
  const http = withLazy(
    {},
    {
      // A socket carries mutations, so a guard that lets every GET pass must not take it for one.
      method: () => request.http?.method ?? 'POST',
      headers: () => withHeaders(new peer.HeaderMap(), request),
      search: () => /\?.*/s.exec(request.http?.url ?? '')?.[0] ?? '',
      body: () => request.params,
    },
  );
  const metrics = withLazy(
    {},
    {
      persistedQueryHit: () => request.params.query === undefined,
      persistedQueryRegister: () =>
        request.params.query !== undefined && request.params.documentId !== undefined,
    },
  );
  return {
    logger,
    cache,
    schema,
    contextValue,
    metrics,
    request: withLazy(
      { query: source, operationName, variables, http },
      { extensions: () => request.params.extensions },
    ),
    response: { http: { status: undefined, headers: new peer.HeaderMap() } },
    overallCachePolicy: new CachePolicy(),
    requestIsBatched: request.isBatched,
  };
}

export function hashOf(source: string): string {
  return createHash('sha256').update(source).digest('hex');
}

function withHeaders(headers: HeaderMap, request: PluginRequest): HeaderMap {
  for (const [name, value] of Object.entries(request.headers))
    if (value !== undefined) headers.set(name, value);
  return headers;
}

/** Adds properties that are computed when they are first read, and that behave as plain ones from then on. */
function withLazy<Target extends object, Lazy extends object>(
  target: Target,
  computers: { [Key in keyof Lazy]: () => Lazy[Key] },
): Target & Lazy {
  for (const [key, compute] of Object.entries<() => unknown>(computers)) {
    const set = (value: unknown): void => {
      Object.defineProperty(target, key, { value, writable: true });
    };
    const get = (): unknown => {
      const value = compute();
      set(value);
      return value;
    };
    Object.defineProperty(target, key, { get, set, enumerable: true, configurable: true });
  }
  return target as Target & Lazy;
}
