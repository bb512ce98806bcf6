import { envelop, type Plugin as EnvelopPlugin } from '@envelop/core';
import {
  type DocumentNode,
  type ExecutionArgs,
  type ExecutionResult,
  GraphQLError,
  type GraphQLSchema,
  parse,
  validate,
  type ValidationRule,
} from 'graphql';
import type { PluginArgs, SubscribeResult } from '../api/plugins.js';
import { RequestErrors } from '../document/request-errors.js';
import { requestOf } from '../pipeline/plugins/adapter.js';
import type { ErrorCode } from '../support/error-codes.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import { checkPlugin } from './hooks.js';

type Enveloped = ReturnType<ReturnType<typeof envelop>>;

/** What the server does in each of envelop's phases, for one operation. Plugins wrap these functions. */
interface Engine {
  parse(source: string): DocumentNode;
  validate(
    schema: GraphQLSchema,
    document: DocumentNode,
    rules?: readonly ValidationRule[],
  ): readonly GraphQLError[];
  run?: (args: ExecutionArgs) => Promise<unknown>;
}

type Disposable = Record<PropertyKey, (() => MaybePromise<void>) | undefined>;

const MAX_ERRORS = 20;

/** The plugins of one `envelop()` call, set up for one server. */
export class Runtime {
  /** The schema as the plugins have left it. */
  readonly schema: GraphQLSchema;
  readonly #getEnveloped: ReturnType<typeof envelop>;
  /** By the operation's context, which is all that envelop's hooks have in common. */
  readonly #engines = new WeakMap<object, Engine>();

  constructor(plugins: readonly object[], given: GraphQLSchema) {
    let schema = given;
    const own: EnvelopPlugin = {
      onPluginInit: ({ setSchema }) => setSchema(given),
      onParse: ({ context, setParseFn }) => setParseFn(this.#engineOf(context).parse),
      onValidate: ({ context, setValidationFn }) => setValidationFn(this.#engineOf(context).validate),
      onExecute: ({ args, setExecuteFn }) => setExecuteFn(this.#engineOf(args.contextValue).run!),
      onSubscribe: ({ args, setSubscribeFn }) => setSubscribeFn(this.#engineOf(args.contextValue).run!),
    };
    const last: EnvelopPlugin = { onSchemaChange: (change) => void (schema = change.schema) };
    this.#getEnveloped = envelop({ plugins: [own, ...plugins, last] });
    for (const plugin of this.#getEnveloped._plugins) checkPlugin(plugin, 'A plugin that another has added');
    this.schema = schema;
  }

  async execute(args: PluginArgs<object>, next: Engine['run']): Promise<ExecutionResult> {
    const { enveloped, document } = this.#readDocument(args, next);
    await enveloped.contextFactory();
    return enveloped.execute({ ...args, document });
  }

  async subscribe(args: PluginArgs<object>, next: Engine['run']): Promise<SubscribeResult> {
    try {
      const { enveloped, document } = this.#readDocument(args, next);
      await enveloped.contextFactory();
      return await enveloped.subscribe({ ...args, document });
    } catch (error) {
      if (error instanceof RequestErrors) return { errors: error.errors };
      throw error;
    }
  }

  /** Shows plugins a document that the server has refused, so that they can count its errors, or reword them. */
  reportErrors(errors: readonly GraphQLError[], context: object): readonly GraphQLError[] | undefined {
    const [first] = errors;
    const { code } = first.extensions;
    // A document that is past a limit must not be parsed again without that limit.
    if (code !== 'GRAPHQL_PARSE_FAILED' && code !== 'GRAPHQL_VALIDATION_FAILED') return undefined;
    const enveloped = this.#begin(context, { parse: (source) => parse(source), validate: () => errors });
    try {
      this.#parseAndValidate(enveloped, requestOf(context).source);
    } catch (error) {
      if (error instanceof RequestErrors) return error.errors;
      throw error;
    }
  }

  /** Disposes of every plugin, the last first, even if some fail. */
  async dispose(): Promise<void> {
    const failures: unknown[] = [];
    for (const plugin of (this.#getEnveloped._plugins as Disposable[]).toReversed()) {
      const dispose = plugin.onDispose ?? plugin[Symbol.asyncDispose] ?? plugin[Symbol.dispose];
      try {
        await dispose?.call(plugin);
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0)
      throw new AggregateError(failures, 'A plugin of envelop() could not be disposed of.');
  }

  /** The server has parsed and validated the document already, so only the rules that plugins add have to run. */
  #readDocument(
    args: PluginArgs<object>,
    run: Engine['run'],
  ): { enveloped: Enveloped; document: DocumentNode } {
    const { source } = requestOf(args.contextValue);
    const enveloped = this.#begin(args.contextValue, {
      parse: (text) => (text === source ? args.document : parse(text)),
      validate: (schema, document, rules) =>
        rules?.length ? validate(schema, document, rules, { maxErrors: MAX_ERRORS }) : [],
      run,
    });
    return { enveloped, document: this.#parseAndValidate(enveloped, source) };
  }

  #begin(context: object, engine: Engine): Enveloped {
    this.#engines.set(context, engine);
    const enveloped = this.#getEnveloped(context);
    if (enveloped.schema === this.schema) return enveloped;
    throw new TypeError('A plugin of envelop() has called "setSchema" or "replaceSchema" after start-up.');
  }

  #parseAndValidate(enveloped: Enveloped, source: string): DocumentNode {
    const document = withCode('GRAPHQL_PARSE_FAILED', () => enveloped.parse(source) as DocumentNode);
    const errors = withCode<Error[]>('GRAPHQL_VALIDATION_FAILED', () =>
      enveloped.validate(this.schema, document, []),
    );
    if (errors.length === 0) return document;
    const fault = errors.find((error) => !(error instanceof GraphQLError));
    throw fault ?? RequestErrors.of('GRAPHQL_VALIDATION_FAILED', errors as GraphQLError[]);
  }

  #engineOf(context: object): Engine {
    return this.#engines.get(context)!;
  }
}

/** A plugin refuses a document by throwing a `GraphQLError`. Anything else is a fault, and is masked. */
function withCode<T>(code: ErrorCode, phase: () => T): T {
  try {
    return phase();
  } catch (error) {
    throw error instanceof GraphQLError ? RequestErrors.of(code, [error]) : error;
  }
}
