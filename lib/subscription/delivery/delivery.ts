import type { Payload } from '../../../protocol/payload.js';
import type { Request } from '../../pipeline/request.js';
import type { Scope } from '../../pipeline/scope.js';
import type { Filter, SourceOptions } from '../../pubsub/source-options.js';
import type { Trigger } from '../../pubsub/trigger.js';
import { Continuations } from '../../support/continuations.js';
import { type AsyncContext, currentContext, detached } from '../../support/detached.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { EventViewerFields, type ViewerFields } from '../per-viewer/viewer-fields.js';
import type { Group } from '../sharing/group.js';
import { ViewerChecks } from '../sharing/viewer-checks.js';
import type { Subscriber } from '../subscriber.js';

/** How a source takes part in the deliveries that it starts. */
export interface DeliveryOptions {
  /** Gives the filter to ask in place of the subscriber's own. */
  filter?(options: SourceOptions): Filter | undefined;
  /** The member's `@perViewer` values, if the source keeps them from one result to the next. */
  viewerFields?(): ViewerFields;
  /** Sees each scope before its context is made. It may see one twice. */
  prepareScope?(scope: Scope): void;
  /** Surrounds the run of the resolvers, if this delivery is the one to run them. */
  wrapExecution?(execute: () => MaybePromise<Payload>, trigger: Trigger, scope: Scope): MaybePromise<Payload>;
  /** Sees the result before `onResult` does. `ownScope` is set if the subscriber's own code has had a context. */
  onExecuted?(payload: Payload, trigger: Trigger, ownScope?: Scope): void;
  /** Gives what to send, or undefined for nothing. It sees the result after `onResult`, just before it is sent. */
  beforeSend?(payload: Payload, trigger: Trigger): Payload | undefined;
  /** Gives the cursor that goes with the result. */
  cursor?(): string | undefined;
}

/** `interrupted` means that the subscription ended, or that its user's rights changed, before the result was sent. */
export type Outcome = 'sent' | 'skipped' | 'interrupted';

/** One trigger on its way to one subscriber, under the rights that the subscriber had when it set out. */
export class Delivery {
  readonly request: Request;
  readonly filter: Filter | undefined;
  /** Undefined if the subscriber must execute this trigger for itself. */
  group: Group | undefined;
  /** Set by the `execute` step. */
  payload!: Payload;
  /** Set by the step that ends the delivery. */
  outcome: Outcome | undefined;
  /** Holds the context that the filter and the policies saw, if any was asked. */
  scope: Scope | undefined;
  /** Set in a group, once the subscriber's own code has been given a context. */
  checks: ViewerChecks | undefined;
  /** As the filter and the policies left it, so that the resolvers see the stores that those entered. */
  #asyncContext: AsyncContext | undefined;
  #viewerFields: ViewerFields | undefined;
  #continuations: Continuations | undefined;

  constructor(
    readonly subscriber: Subscriber,
    readonly trigger: Trigger,
    readonly options: DeliveryOptions | undefined,
  ) {
    this.request = subscriber.request;
    this.group = trigger.isShared ? subscriber.group : undefined;
    // Such a subscriber has no filter, and reading its options would be a miss in the processor's cache.
    if (trigger.kind !== 'event' || (subscriber.takesResultsAsTheyAre && !options)) return;
    this.filter = options?.filter ? options.filter(subscriber.options) : subscriber.options.filter;
  }

  /** Whether code of the application's must see this subscriber before the trigger is executed. */
  get asksFirst(): boolean {
    return this.filter !== undefined || this.subscriber.asksPolicies || this.trigger.kind === 'snapshot';
  }

  /** Whether the group's result may lack values that are this subscriber's own. */
  get hasHoles(): boolean {
    return this.group !== undefined && Boolean(this.request.prepared.perViewerFields?.size);
  }

  get viewerFields(): ViewerFields {
    this.#viewerFields ??= this.options?.viewerFields?.() ?? new EventViewerFields();
    return this.#viewerFields;
  }

  ownScope(): Scope {
    if (this.scope) return this.scope;
    this.scope = this.subscriber.newScope();
    this.options?.prepareScope?.(this.scope);
    return this.scope;
  }

  /** Runs a filter, a snapshot or policies with the subscriber's own context, under the time-out. */
  ask<T>(question: (context: unknown) => MaybePromise<T>, onAnswer: (answer: T) => void): MaybePromise<void> {
    const scope = this.ownScope();
    const askWith = (context: object): MaybePromise<void> => {
      if (this.group) this.checks ??= new ViewerChecks(scope, context);
      return andThen(question(context), (answer) => {
        onAnswer(answer);
        if (this.outcome === undefined) this.#asyncContext = currentContext();
      });
    };
    this.group?.rememberEvent(this.trigger);
    return this.subscriber.pipeline.runner.inTime(this.afterAsking(() => andThen(scope.context(), askWith)));
  }

  /** Runs `action` in the async context that the last question left. */
  afterAsking<T>(action: () => T): T {
    return this.#asyncContext ? detached(action, this.#asyncContext) : action();
  }

  /** Goes on after a promise has settled: now, or in a later turn of the event loop if this turn is used up. */
  resume(action: () => void): void {
    this.#continuations ??= new Continuations();
    this.#continuations.run(action, this.trigger.isUrgent);
  }

  /** As `resume`, for a step that has a result or may throw. */
  inTurn<T>(action: () => MaybePromise<T>): MaybePromise<T> {
    this.#continuations ??= new Continuations();
    this.#continuations.beginStep();
    if (this.#continuations.mayRunNow(this.trigger.isUrgent)) return action();
    return new Promise<T>((resolve, reject) => {
      this.resume(() => {
        try {
          resolve(action());
        } catch (error) {
          reject(error);
        }
      });
    });
  }
}
