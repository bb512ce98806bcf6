import type { ExecutionArgs } from 'graphql';
import type { PluginArgs } from '../../api/plugins.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { Scope } from '../scope.js';
import { handOn } from './args.js';

export type Hook<T> = (args: PluginArgs, next: (args?: ExecutionArgs) => Promise<T>) => MaybePromise<T>;

/** Calls each hook inside the one before, and `innermost` inside the last. */
export async function runChain<T>(
  hooks: readonly Hook<T>[],
  args: ExecutionArgs,
  scope: Scope,
  innermost: (args: ExecutionArgs) => MaybePromise<T>,
  index = 0,
): Promise<T> {
  if (index === hooks.length) return innermost(args);
  const given = handOn(args, scope);
  return hooks[index](given as PluginArgs, (next = given) =>
    runChain(hooks, next, scope, innermost, index + 1),
  );
}
