import type { GraphQLSchema } from 'graphql';
import { constant } from '../../protocol/byte-writer.js';
import { RequestErrors } from '../document/request-errors.js';
import { checkAdmission } from '../pipeline/admission.js';
import type { Failure } from '../pipeline/errors.js';
import type { Operation } from '../pipeline/operation.js';
import { toFailure } from '../pipeline/plugins/results.js';
import type { Request } from '../pipeline/request.js';
import { ENTRY_STEPS, probeSteps, type Step, type StepTools } from '../pipeline/steps.js';
import { printSdl } from '../schema/print-sdl.js';
import type { Settings } from '../settings.js';
import { Refusal } from '../support/error-codes.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import { VARY_ACCEPT } from './answers.js';
import type { Exchange } from './exchange.js';
import { HttpOperation, type HttpTools } from './http-operation.js';
import { ideFile } from './ide.js';

const NO_PARAMS = {
  query: undefined,
  documentId: undefined,
  operationName: undefined,
  variables: undefined,
  extensions: undefined,
};

const INTROSPECTION_QUERY = 'query IntrospectionQuery { __schema { queryType { name } } }';

/** Goes through the interceptors and `requireAuthorization` as an operation would, and then serves a page. */
class PageRequest extends HttpOperation {
  protected override sendComplete(): void {}

  protected override sendFailure(failure: Failure): void {
    this.tools.answers.failure(this.exchange, { ...failure, refused: true });
  }
}

/** What the GraphQL path serves beside operations: the SDL and the IDE. */
export class Pages {
  /** Whether the IDE is behind `requireAuthorization`. If not, anyone gets the IDE, and no token is checked. */
  readonly isIdeGuarded: boolean;
  readonly #sdlChecks: readonly Step[];
  #sdl: Uint8Array | undefined;

  constructor(
    private readonly tools: HttpTools,
    private readonly schema: GraphQLSchema,
    settings: Settings,
  ) {
    this.isIdeGuarded = settings.ide !== 'public' && settings.endpointRules.length > 0;
    this.#sdlChecks = sdlChecks(settings);
  }

  serveSdl(exchange: Exchange): void {
    this.#serveAfter(this.#sdlChecks, exchange, () => {
      this.#sdl ??= constant(printSdl(this.schema));
      exchange.respond(200, [['Content-Type', 'application/graphql; charset=utf-8']], this.#sdl);
    });
  }

  /** Serves the IDE's page, or the asset that `name` names. */
  serveIde(exchange: Exchange, name: string | undefined): void {
    async function serve(): Promise<void> {
      const file = await ideFile(name);
      if (!file) throw new Refusal(404, 'BAD_REQUEST', 'The IDE has no such file.');
      exchange.respond(200, [...Object.entries(file.headers), VARY_ACCEPT], file.body);
    }
    if (this.isIdeGuarded) this.#serveAfter([], exchange, serve);
    else void attempt(serve, (error) => this.tools.answers.refuse(exchange, error));
  }

  #serveAfter(checks: readonly Step[], exchange: Exchange, serve: () => MaybePromise<void>): void {
    const operation = new PageRequest(this.tools, exchange, { ...NO_PARAMS });
    const last = (): MaybePromise<void> => andThen(serve(), () => operation.complete());
    this.tools.pipeline.start(operation, [...ENTRY_STEPS, ...checks, last]);
  }
}

/** The SDL is refused by whatever would refuse an introspection query. */
function sdlChecks(settings: Settings): Step[] {
  const { onlyPersisted, introspection, validationRules, plugins } = settings;
  // Where introspection is off, only a request that an interceptor has singled out gets the SDL.
  if (onlyPersisted && introspection) return [refuseAsNotPersisted];
  if (plugins?.some((plugin) => plugin.execute))
    return [checkIntrospection, askForIntrospection, ...probeSteps(settings), checkPluginsAnswer];
  const checks = [checkIntrospection, checkAdmission];
  return validationRules?.length ? [...checks, checkValidationRules] : checks;
}

function refuseAsNotPersisted(): never {
  throw new Refusal(404, 'BAD_REQUEST', 'The SDL is not served ("onlyPersisted" is on).');
}

function checkIntrospection({ allowsIntrospection }: Request): void {
  if (!allowsIntrospection)
    throw new Refusal(404, 'BAD_REQUEST', 'The SDL is not served ("introspection" is off).');
}

function askForIntrospection(request: Request): void {
  request.text = INTROSPECTION_QUERY;
}

/** The query's result is not sent. It only shows whether the plugins let this client see the schema. */
function checkPluginsAnswer({ result, scope }: Request): void {
  const data = result?.toObject().data as { __schema?: unknown } | null | undefined;
  result?.release();
  if (scope?.errors) throw toFailure(scope.errors, scope);
  if (!data?.__schema)
    throw new Refusal(404, 'BAD_REQUEST', 'The SDL is not served (a plugin withholds the schema).');
}

function checkValidationRules(_: Request, __: Operation, { documents }: StepTools): void {
  const document = documents.get(INTROSPECTION_QUERY);
  if (document instanceof RequestErrors) throw document;
}
