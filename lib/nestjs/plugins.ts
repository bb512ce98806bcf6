import type { ModulesContainer, Provider } from '@nestjs/core';
import { BaseExplorerService } from '@nestjs/graphql';
import { isRecord } from '../../protocol/request-params.js';
import type { Plugin } from '../api/plugins.js';
import type { ApolloOptions } from '../apollo/options.js';
import { apollo } from '../apollo/plugin.js';
import { optionError } from '../support/option-checks.js';

/** The key under which `@Plugin()`, from `@nestjs/apollo`, marks a class. */
const PLUGIN_METADATA = 'graphql:plugin';

const APOLLO_MEMBERS = [
  'serverWillStart',
  'startupDidFail',
  'requestDidStart',
  'unexpectedErrorProcessingRequest',
  'contextCreationDidFail',
  'invalidRequestWasReceived',
  // The plugins that only turn one of Apollo's off have nothing else.
  '__internal_plugin_id__',
] as const;

/** A plugin of Apollo Server. Its real type is not named, since an app need not have that package. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- see above
type ApolloPlugin = { [Hook in (typeof APOLLO_MEMBERS)[number]]?: (argument: any) => unknown };

export interface PluginOptions {
  /** Molinillo's plugins, and Apollo Server's, which need `@apollo/server`. */
  plugins?: readonly (Plugin | ApolloPlugin)[];
  /** The cache that Apollo's plugins get. */
  cache?: ApolloOptions['cache'] | 'bounded';
  /** The key and the graph of Apollo's reporting plugins. */
  apollo?: ApolloOptions['apollo'];
}

/** The `plugins` option and then the `@Plugin()` classes. Apollo's run together, in the place of the first of them. */
export function pluginsOf(
  config: PluginOptions & { include?: unknown[] },
  modules: ModulesContainer,
): Plugin[] {
  const { plugins: listed = [], include = [], cache, apollo: graph } = config;
  if (!Array.isArray(listed)) throw optionError('plugins', 'must be an array');
  const all: unknown[] = [...listed, ...decoratedPlugins(modules, include)];
  const first = all.findIndex(isApolloPlugin);
  if (first === -1) {
    if (cache || graph)
      throw optionError(cache ? 'cache' : 'apollo', "is for Apollo's plugins, and there is none");
    return all as Plugin[];
  }
  const adapter = apollo(all.filter(isApolloPlugin), {
    cache: cache === 'bounded' ? undefined : cache,
    apollo: graph,
  });
  return all.filter((plugin) => !isApolloPlugin(plugin)).toSpliced(first, 0, adapter) as Plugin[];
}

function isApolloPlugin(plugin: unknown): plugin is object {
  if (!isRecord(plugin)) return false;
  const member = APOLLO_MEMBERS.find((name) => name in plugin);
  const ownHook = ['execute', 'subscribe'].find((name) => name in plugin);
  if (member && ownHook)
    throw optionError(
      'plugins',
      `has one with both Apollo's "${member}" and "${ownHook}". Make it two plugins`,
    );
  return member !== undefined;
}

/** A class that is provided under two tokens counts once. */
function decoratedPlugins(modules: ModulesContainer, include: unknown[]): Set<unknown> {
  const providers = new BaseExplorerService()
    .getModules(modules, include)
    .flatMap((module) => [...module.providers.values()]);
  return new Set(providers.filter(isDecorated).map(singletonOf));
}

function isDecorated({ instance }: Provider): boolean {
  const { getMetadata } = Reflect as unknown as { getMetadata(key: string, target: object): unknown };
  const type = (instance as object | undefined)?.constructor;
  return typeof type === 'function' && Boolean(getMetadata(PLUGIN_METADATA, type));
}

/** Any other provider's `instance` is a placeholder, whose constructor has not run. */
function singletonOf(provider: Provider): unknown {
  if (provider.isDependencyTreeStatic() && !provider.isTransient) return provider.instance;
  const { name } = (provider.instance as object).constructor;
  throw new TypeError(
    `The @Plugin() class ${name} must be a singleton, and depend on no request-scoped provider.`,
  );
}
