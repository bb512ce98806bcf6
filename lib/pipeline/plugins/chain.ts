import type { ExecutionArgs } from 'graphql';
import type { PluginArgs } from '../../api/plugins.js';
import type { MaybePromise } from '../../support/maybe-promise.js';

export type Hook<T> = (args: PluginArgs, next: (args?: ExecutionArgs) => Promise<T>) => MaybePromise<T>;

/** Calls each hook inside the one before, and `innermost` inside the last. */
export async function runChain<T>(
  hooks: readonly Hook<T>[],
  args: ExecutionArgs,
  innermost: (args: ExecutionArgs) => MaybePromise<T>,
  index = 0,
): Promise<T> {
  if (index === hooks.length) return innermost(args);
  return hooks[index](args as PluginArgs, (next = args) => runChain(hooks, next, innermost, index + 1));
}
