import type { RequestParams } from '../../protocol/request-params.js';
import type { Properties } from '../api/context.js';
import type { RequestBuilder } from '../api/interceptors.js';
import { checkUser, type User } from '../auth/user.js';
import type { PreparedOperation } from '../document/prepared-operation.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Plan } from '../execution/plan.js';
import type { Settings } from '../settings.js';
import type { Caller, Scope } from './scope.js';

/** The operation that a request is a passage of. */
interface Owner {
  readonly caller: Caller;
  readonly params: RequestParams;
  readonly ended: boolean;
  readonly request: Request;
}

/** One passage of an operation through the pipeline. A subscription makes another when its user's rights change. */
export class Request {
  readonly caller: Caller;
  readonly params: RequestParams;
  /** The user that the socket or HTTP request had. */
  callerUser: User | null;
  user: User | null;
  /** An interceptor gave this operation a user of its own. */
  hasOwnUser = false;
  services: unknown;
  allowsIntrospection: boolean;
  maxComplexity: number;
  /** The interceptors have returned. */
  sealed = false;
  /** Every step has passed. */
  admitted = false;

  // Each of these is set by a step of the pipeline.
  text!: string;
  prepared!: PreparedOperation;
  variables!: Variables;
  plan!: Plan;
  scope: Scope | undefined;

  #properties: Properties | undefined;

  constructor(
    private readonly owner: Owner,
    { services, introspection, limits }: Pick<Settings, 'services' | 'introspection' | 'limits'>,
  ) {
    this.caller = owner.caller;
    this.params = owner.params;
    this.user = this.callerUser = this.caller.user;
    this.services = services;
    this.allowsIntrospection = introspection;
    this.maxComplexity = limits.maxComplexity;
  }

  get properties(): Properties {
    return (this.#properties ??= new Map(this.caller.inheritedProperties));
  }

  /** False once the operation has ended or gone on to another request. */
  get isCurrent(): boolean {
    return !this.owner.ended && this.owner.request === this;
  }
}

/** What interceptors see of a request. */
export class Builder implements RequestBuilder {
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
