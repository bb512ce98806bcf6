import type { ExecutionArgs } from 'graphql';
import type { Limits } from '../../api/limits.js';
import type { PluginArgs } from '../../api/plugins.js';
import { VIEWER } from '../../auth/authorizer.js';
import { copyData, isSameData } from '../../support/plain-data.js';
import type { Request } from '../request.js';
import type { Scope } from '../scope.js';
import type { VariablesSource } from '../variables.js';

const OWN_RESOLVERS = ['fieldResolver', 'typeResolver', 'subscribeFieldResolver'] as const;

export interface ArgsSettings {
  readonly rootValue?: unknown;
  readonly limits: Limits;
}

/** What the innermost plugin has asked to be run. */
export interface Work extends VariablesSource {
  /** The document or the variables are not the client's. */
  readonly isRewritten: boolean;
  readonly rootValue: unknown;
  readonly context: object;
}

/** What the outermost plugin gets. The scope's context must be ready. */
export function argsOf({ prepared, params }: Request, scope: Scope, rootValue: unknown): PluginArgs {
  return {
    schema: prepared.schema,
    document: prepared.document.frozenTree(),
    operationName: params.operationName,
    // The items of a batch and the executions of a live query have these variables in common.
    variableValues: copyData(params.variables),
    rootValue,
    contextValue: scope.context() as PluginArgs['contextValue'],
  };
}

/** Throws a `TypeError` for what the server cannot honour. Running without it might skip a guard. */
export function checkArgs(args: ExecutionArgs, { prepared }: Request, scope: Scope): void {
  if (args.schema !== prepared.schema)
    throw new TypeError('A plugin gave "next" another "schema". Give that schema to createServer instead.');
  const unhonoured = OWN_RESOLVERS.find((name) => args[name] != null);
  if (unhonoured) throw new TypeError(`A plugin gave "next" a "${unhonoured}", which the server cannot use.`);
  if (typeof args.document !== 'object' || !Array.isArray(args.document?.definitions))
    throw new TypeError('A plugin gave "next" no parsed "document".');
  if (typeof args.contextValue !== 'object' || args.contextValue === null)
    throw new TypeError('A plugin gave "next" a "contextValue" that is no object.');
  if (((args.contextValue as { [VIEWER]?: Scope })[VIEWER] ?? scope) !== scope)
    throw new TypeError('A plugin gave "next" the "contextValue" of another execution.');
}

/** Throws if the document is not valid, or has no such operation. */
export function workOf(args: ExecutionArgs, request: Request, scope: Scope): Work {
  const { params, allowsIntrospection } = request;
  const prepared = request.prepared.document
    .rewrittenAs(args.document)
    .operation(args.operationName ?? undefined);
  // The transport has allowed this kind of operation, and a GET must not come to run a mutation.
  if (prepared.kind !== request.prepared.kind)
    throw new TypeError(`A plugin gave "next" a ${prepared.kind} in place of a ${request.prepared.kind}.`);
  const variables = args.variableValues ?? {};
  const pluginVariables = isSameData(variables, params.variables ?? {}) ? undefined : copyData(variables);
  return {
    prepared,
    params,
    pluginVariables,
    isRewritten: prepared !== request.prepared || pluginVariables !== undefined,
    allowsIntrospection,
    rootValue: args.rootValue,
    context: withViewer(args.contextValue as object, scope),
  };
}

/** What the next plugin gets. An adapter finds its request through the context, whichever plugin has made that. */
export function handOn(args: ExecutionArgs, scope: Scope): ExecutionArgs {
  const context = args.contextValue;
  if (typeof context !== 'object' || context === null || VIEWER in context) return args;
  return { ...args, contextValue: withViewer(context, scope) };
}

/** `@authorize` finds the user through the context. A plugin's own object may serve many users, so it is copied. */
function withViewer(context: object, scope: Scope): object {
  if (VIEWER in context) return context;
  const copy = Object.create(Object.getPrototypeOf(context), Object.getOwnPropertyDescriptors(context));
  return Object.assign(copy, { [VIEWER]: scope });
}
