import type { GraphQLSchema } from 'graphql';
import type { Plugin } from '../api/plugins.js';
import { ADAPTER, type AdapterPlugin } from '../pipeline/plugins/adapter.js';
import { checkPlugins } from './hooks.js';
import { Runtime } from './runtime.js';

/**
 * For the `plugins` option: runs envelop's plugins, in this order, around the server's own executor. A list may hold
 * `false`, `null` and `undefined`. Throws for a hook that only Yoga calls, naming it.
 */
export function envelop(plugins: readonly (object | false | null | undefined)[]): Plugin<object> {
  const checked = checkPlugins(plugins);
  // One result of this function may be given to several servers, and each has a schema of its own.
  const runtimes = new WeakMap<GraphQLSchema, Runtime>();

  function runtimeOf(schema: GraphQLSchema): Runtime {
    const runtime = runtimes.get(schema);
    if (runtime) return runtime;
    throw new TypeError(
      'A later plugin has replaced the schema that envelop() was set up with. Put that plugin first.',
    );
  }

  const plugin: AdapterPlugin = {
    execute: (args, next) => runtimeOf(args.schema).execute(args, next),
    subscribe: (args, next) => runtimeOf(args.schema).subscribe(args, next),
    [ADAPTER]: {
      setup(schema) {
        const runtime = new Runtime(checked, schema);
        runtimes.set(runtime.schema, runtime);
        return runtime.schema;
      },
      start: (schema) => void runtimeOf(schema),
      stop: (schema) => runtimeOf(schema).dispose(),
      onRequestError: (errors, context, schema) => runtimeOf(schema).reportErrors(errors, context),
    },
  };
  return plugin;
}
