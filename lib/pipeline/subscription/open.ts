import { inspect } from '@graphql-tools/utils';
import { denial } from '../../auth/authorizer.js';
import { haveSameRights } from '../../auth/user.js';
import { collectSources, Source } from '../../realtime/source.js';
import { eventsLost } from '../../realtime/topic.js';
import { codedError } from '../../support/error-codes.js';
import { andThen, attempt, type MaybePromise } from '../../support/maybe-promise.js';
import type { Request } from '../request.js';
import type { Scope } from '../scope.js';
import { discard, IteratorFeed } from './iterator-feed.js';
import { RootField } from './root-field.js';
import { Subscription } from './subscription.js';
import { TopicFeed } from './topic-feed.js';

/** The last step for a subscription: checks its root field, then opens its source, or carries on with the one it has. */
export function openSubscription(request: Request, scope: Scope): MaybePromise<void> {
  const { operation } = request;
  const resume = operation.resume ?? false;
  if (typeof resume !== 'boolean' && typeof resume !== 'string') {
    throw codedError('BAD_REQUEST', 'The extension "resume" must be true or a cursor.');
  }
  operation.share ??= operation.pipeline.retention.hold(request);
  const root = new RootField(request);
  const sources: Source[] = [];
  const { rootValue } = operation.pipeline.settings;

  function open(): MaybePromise<void> {
    return andThen(root.allows(scope, request.variables, rootValue), (allowed) => {
      if (!allowed) throw denial(request.user);
      if (!request.isCurrent) return;
      const running = operation.subscription;
      if (running && sameRights(running.request, request))
        return running.admit(request, root, running.filter);
      const opened = collectSources(sources, () => root.subscribe(scope, rootValue));
      return andThen(opened, (source) =>
        attach(request, root, checkSource(source), resume as boolean | string),
      );
    });
  }

  return attempt(open, (error) => {
    for (const source of sources)
      source.closeIfUnread(eventsLost('the subscription that it was opened for failed'));
    throw root.locate(error);
  });
}

function sameRights(a: Request, b: Request): boolean {
  return haveSameRights(a.user, b.user) && haveSameRights(a.callerUser, b.callerUser);
}

function checkSource(source: unknown): AsyncIterable<unknown> {
  if (source instanceof Error) throw source;
  if (typeof (source as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator] === 'function') {
    return source as AsyncIterable<unknown>;
  }
  throw new TypeError(`Subscription field must return Async Iterable. Received: ${inspect(source)}.`);
}

function attach(
  request: Request,
  root: RootField,
  source: AsyncIterable<unknown>,
  resume: boolean | string,
): void {
  const { operation } = request;
  const running = operation.subscription;
  const own = source instanceof Source ? source : undefined;
  if (running || !request.isCurrent || (!own && typeof resume === 'string')) {
    discard(source, operation.pipeline.settings.logger);
  }
  if (!request.isCurrent) return;

  if (running) {
    // It keeps its place in the topic, so nothing is lost in between.
    if (own && running.feed.reads(own)) return running.admit(request, root, own.filter);
    return operation.fail(
      codedError('SUBSCRIPTION_CHANGED', "The user's rights have changed. Subscribe again."),
    );
  }
  if (!own && typeof resume === 'string') return operation.fail(eventsLost('this source cannot resume'));
  const subscription = new Subscription(request, root, (self) =>
    own ? new TopicFeed(self, own, resume) : new IteratorFeed(self, source, resume === true),
  );
  operation.subscription = subscription;
  subscription.admit(request, root, own?.filter);
  subscription.start();
}
