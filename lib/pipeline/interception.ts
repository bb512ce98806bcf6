import type { RequestBuilder } from '../api/interceptors.js';
import { checkUser, type User } from '../auth/user.js';
import { currentContext } from '../support/detached.js';
import { inOrder, type MaybePromise } from '../support/maybe-promise.js';
import type { Request } from './request.js';

/** Shows a request to each interceptor in order, for as long as it is current. */
export function runInterceptors<T>(
  request: Request,
  interceptors: readonly T[],
  call: (interceptor: T, builder: RequestBuilder) => unknown,
): MaybePromise<void> {
  if (interceptors.length === 0) return;
  const builder = new Builder(request);
  return inOrder(interceptors, (interceptor) => {
    if (!request.isCurrent) return;
    const returned = call(interceptor, builder);
    // A store that it entered would be lost to whatever already waits for an earlier interceptor.
    request.asyncContext = currentContext();
    return returned;
  });
}

/** What interceptors see of a request. */
class Builder implements RequestBuilder {
  readonly query: string | undefined;
  readonly documentId: string | undefined;
  readonly operationName: string | undefined;
  readonly variables: Record<string, unknown> | undefined;
  readonly extensions: Record<string, unknown> | undefined;
  readonly #request: Request;
  #servicesSet = false;

  constructor(request: Request) {
    const { params } = request;
    this.query = params.query;
    this.documentId = params.documentId;
    this.operationName = params.operationName;
    this.variables = params.variables;
    this.extensions = params.extensions;
    this.#request = request;
    // An assignment would otherwise look as if it had changed what runs.
    Object.freeze(this);
  }

  get user(): User | null {
    return this.#request.user;
  }

  setUser(user: User | null): void {
    this.#set({ user: user === null ? null : checkUser(user), hasOwnUser: true });
  }

  setProperty(key: unknown, value: unknown): void {
    if (!this.#request.sealed) this.#request.properties.set(key, value);
  }

  trySetProperty(key: unknown, value: unknown): boolean {
    if (this.#request.sealed || this.#request.properties.has(key)) return false;
    this.setProperty(key, value);
    return true;
  }

  setProperties(properties: Parameters<RequestBuilder['setProperties']>[0]): void {
    if (this.#request.sealed) return;
    const entries = Symbol.iterator in properties ? [...properties] : Object.entries(properties);
    this.#request.properties.clear();
    for (const [key, value] of entries) this.setProperty(key, value);
  }

  setServices(services: unknown): void {
    this.#servicesSet = true;
    this.#set({ services });
  }

  trySetServices(services: unknown): boolean {
    if (this.#request.sealed || this.#servicesSet) return false;
    this.setServices(services);
    return true;
  }

  allowIntrospection(): void {
    this.#set({ allowsIntrospection: true });
  }

  skipComplexityAnalysis(): void {
    this.#set({ maxComplexity: Infinity });
  }

  setMaximumAllowedComplexity(complexity: number): void {
    if (typeof complexity !== 'number' || !(complexity >= 0)) {
      throw new TypeError('The maximum allowed complexity must be a number of 0 or more.');
    }
    this.#set({ maxComplexity: complexity });
  }

  #set(changes: Partial<Request>): void {
    if (!this.#request.sealed) Object.assign(this.#request, changes);
  }
}
