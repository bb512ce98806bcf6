import type { GraphQLSchema } from 'graphql';
import { constant } from '../../protocol/byte-writer.js';
import type { Failure } from '../pipeline/errors.js';
import type { Request } from '../pipeline/request.js';
import { ENTRY_STEPS } from '../pipeline/steps.js';
import { printSdl } from '../schema/print-sdl.js';
import { Refusal } from '../support/error-codes.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import { answerFailure, refuse, VARY_ACCEPT } from './answers.js';
import type { Exchange } from './exchange.js';
import { HttpOperation } from './http-operation.js';
import { ideFile } from './ide.js';

const NO_PARAMS = {
  query: undefined,
  documentId: undefined,
  operationName: undefined,
  variables: undefined,
  extensions: undefined,
};

const printed = new WeakMap<GraphQLSchema, Uint8Array>();

/** Goes through the interceptors and `requireAuthorization` as an operation would, and then serves a page. */
class PageRequest extends HttpOperation {
  protected override sendComplete(): void {}

  protected override sendFailure(failure: Failure): void {
    answerFailure(this.exchange, { ...failure, refused: true });
  }
}

function serveOnceAdmitted(exchange: Exchange, serve: (request: Request) => MaybePromise<void>): void {
  const operation = new PageRequest(exchange, { ...NO_PARAMS });
  const last = (request: Request): MaybePromise<void> => andThen(serve(request), () => operation.complete());
  exchange.pipeline.start(operation, [...ENTRY_STEPS, last]);
}

export function serveSdl(exchange: Exchange): void {
  const { schema } = exchange.pipeline;
  serveOnceAdmitted(exchange, ({ allowsIntrospection }) => {
    if (!allowsIntrospection)
      throw new Refusal(404, 'BAD_REQUEST', 'The SDL is not served ("introspection" is off).');
    if (!printed.has(schema)) printed.set(schema, constant(printSdl(schema)));
    exchange.respond(200, [['Content-Type', 'application/graphql; charset=utf-8']], printed.get(schema)!);
  });
}

/** Whether the IDE is behind `requireAuthorization`. If not, it is served to anyone, with no look at a token. */
export function isIdeGuarded({ pipeline: { settings } }: Exchange): boolean {
  return settings.ide !== 'public' && settings.endpointRules.length > 0;
}

/** The page, or the file of it that `name` names. */
export function serveIde(exchange: Exchange, name: string | undefined): void {
  async function serve(): Promise<void> {
    const file = await ideFile(name);
    if (!file) throw new Refusal(404, 'BAD_REQUEST', 'The IDE has no such file.');
    exchange.respond(200, [...Object.entries(file.headers), VARY_ACCEPT], file.body);
  }
  if (isIdeGuarded(exchange)) serveOnceAdmitted(exchange, serve);
  else void attempt(serve, (error) => refuse(exchange, error));
}
