import type { Payload } from '../../protocol/payload.js';
import type { RequestParams } from '../../protocol/request-params.js';
import type { Properties } from '../api/context.js';
import type { Moment } from '../auth/disconnections.js';
import type { User } from '../auth/user.js';
import type { PreparedOperation } from '../document/prepared-operation.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Plan } from '../execution/plan.js';
import type { Settings } from '../settings.js';
import type { AsyncContext } from '../support/detached.js';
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
  /** The caller's `userRound`, if that is why a subscription is admitted again. */
  round = 0;
  /** When it began, until its user is settled. */
  since: Moment | undefined;
  /** As the interceptors left it, until the steps have gone on in it. */
  asyncContext: AsyncContext | undefined;
  /** The scope that `aroundExecution` had opened when what it wraps threw. The failure is reported in it. */
  failedIn: AsyncContext | undefined;

  // Each of these is set by a step of the pipeline.
  text!: string;
  prepared!: PreparedOperation;
  variables!: Variables;
  plan!: Plan;
  /** What a plugin has given a subscription in place of the client's variables. */
  pluginVariables: RequestParams['variables'];
  scope: Scope | undefined;
  /** The result of a query or mutation, until it is sent. */
  result: Payload | undefined;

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

  /** Takes over what the interceptors gave an earlier request, so that they need not run. */
  inherit(earlier: Request): void {
    this.#properties = earlier.#properties;
    this.services = earlier.services;
    this.allowsIntrospection = earlier.allowsIntrospection;
    this.maxComplexity = earlier.maxComplexity;
    this.hasOwnUser = earlier.hasOwnUser;
    if (earlier.hasOwnUser) this.user = earlier.user;
    this.sealed = true;
  }

  /** False once the operation has ended or gone on to another request. */
  get isCurrent(): boolean {
    return !this.owner.ended && this.owner.request === this;
  }
}
