import type { FormattedExecutionResult } from 'graphql';
import { isRecord } from '../../../protocol/request-params.js';
import type { LocalRequest, LocalResult } from '../../api/server.js';
import { checkUser } from '../../auth/user.js';
import type { ErrorCode } from '../../support/error-codes.js';
import { anything, aString, fields, must, optionError } from '../../support/option-checks.js';
import type { HttpEndpoint } from '../port.js';
import { LocalChannel } from './channel.js';

/** Headers that are passed on from another request say how that one was sent, not this one. */
const WIRE_HEADERS = /^(accept-encoding|content-encoding|content-length|transfer-encoding)$/;
const NOT_ACCEPTABLE = 406;

const checkRequest = fields({
  query: aString,
  documentId: aString,
  operationName: anything,
  variables: anything,
  extensions: anything,
  headers: must('an object', isRecord),
  user: anything,
});

/** `server.execute` and `server.subscribe`. Each call is served as a POST, so no check can be skipped. */
export class LocalClient {
  constructor(
    private readonly http: HttpEndpoint & { readonly draining: boolean },
    private readonly path: string,
  ) {}

  async execute(request: LocalRequest): Promise<LocalResult> {
    const channel = this.#send(request, 'application/json');
    if ((await channel.begun) === NOT_ACCEPTABLE)
      return failure('BAD_REQUEST', 'A subscription has many results: use "server.subscribe".');
    return (await channel.next()).value!;
  }

  async subscribe(request: LocalRequest): Promise<AsyncIterableIterator<LocalResult>> {
    const channel = this.#send(request, 'multipart/mixed');
    await channel.begun;
    const results: AsyncIterableIterator<LocalResult> = {
      next: () => channel.next(),
      return: () => channel.leave(),
      [Symbol.asyncIterator]: () => results,
    };
    return results;
  }

  #send(request: LocalRequest, accept: string): LocalChannel {
    checkRequest(request, 'request');
    const { headers = {}, user, ...params } = request;
    const channel = new LocalChannel(
      this.path,
      { ...readHeaders(headers), accept, 'content-type': 'application/json' },
      {
        takenBody: { value: JSON.stringify(params) },
        user: user == null ? user : checkUser(user),
        isDirect: true,
      },
      () =>
        this.http.draining
          ? failure('SERVER_CLOSING', 'The server is closing.')
          : failure('SUBSCRIPTION_OVERFLOW', 'The results were not read in time.'),
    );
    this.http.serve(channel);
    return channel;
  }
}

function readHeaders(given: NonNullable<LocalRequest['headers']>): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [key, value] of Symbol.iterator in given ? given : Object.entries(given)) {
    const name = key.toLowerCase();
    if (value === undefined || WIRE_HEADERS.test(name)) continue;
    const values: unknown[] = [value].flat();
    if (values.some((each) => typeof each !== 'string'))
      throw optionError(`request.headers.${key}`, 'must be a string');
    headers[name] = values.join(name === 'cookie' ? '; ' : ', ');
  }
  return headers;
}

function failure(code: ErrorCode, message: string): FormattedExecutionResult {
  return { errors: [{ message, extensions: { code } }] };
}
