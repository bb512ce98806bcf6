import {
  type Attributes,
  type Context,
  context,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import type { GraphQLFormattedError } from 'graphql';
import type { RequestParams } from '../../protocol/request-params.js';
import type { RequestHeaders } from '../api/context.js';
import type { OperationSpan } from '../api/tracing.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import { hasSpan, withRemoteParent } from './parent.js';
import { codeOfErrors, endSpan, MAX_TEXT, runToEnd, startSpan } from './spans.js';

type Errors = readonly GraphQLFormattedError[] | undefined;

const TYPE = 'graphql.operation.type';
const NAME = 'graphql.operation.name';
const GRAPHQL_NAME = /^[A-Za-z_]\w*$/;
/** OpenTelemetry's name for an operation of unknown type. */
const UNIDENTIFIED = 'GraphQL Operation';

/** The span of one operation, and for a subscription the spans that are linked to it. */
export class TracedOperation implements OperationSpan {
  #span: Span;
  #context: Context;
  #name: string | undefined;
  #live = false;

  constructor(
    private readonly tracer: Tracer,
    { operationName, extensions }: RequestParams,
    headers: RequestHeaders | undefined,
    private readonly showsName: boolean,
  ) {
    const active = context.active();
    const parent = withRemoteParent(withRemoteParent(active, headers), extensions);
    const attributes: Attributes = { 'molinillo.transport': headers ? 'http' : 'socket' };
    // The request's own name serves samplers, and an operation that fails before its document can name it.
    const claimed = operationName?.slice(0, MAX_TEXT);
    if (claimed && GRAPHQL_NAME.test(claimed)) attributes[NAME] = claimed;
    const kind = hasSpan(active) ? SpanKind.INTERNAL : SpanKind.SERVER;
    this.#span = startSpan(tracer, UNIDENTIFIED, { kind, attributes }, parent);
    this.#context = trace.setSpan(parent, this.#span);
  }

  run(action: () => void): void {
    context.with(this.#context, action);
  }

  identify(kind: string, name: string | undefined): void {
    this.#name = name?.slice(0, MAX_TEXT);
    this.#span.updateName(this.#spanName(kind)).setAttributes(this.#attributes(kind));
  }

  /** Ends the span and keeps its ids, since only an ended span is exported and a subscription may last for days. */
  goLive(): void {
    endSpan(this.#span, undefined);
    this.#live = true;
    this.#span = trace.wrapSpanContext(this.#span.spanContext());
    this.#context = trace.setSpan(ROOT_CONTEXT, this.#span);
  }

  runEvent<T>(action: () => MaybePromise<T>, result: { readonly errors: Errors }): MaybePromise<T> {
    const span = this.#startLinked('event', SpanKind.CONSUMER, context.active());
    return runToEnd(span, action, () => codeOfErrors(result.errors));
  }

  end(errors: Errors, cancelled: boolean): void {
    const code = codeOfErrors(errors);
    if (!this.#live) {
      if (cancelled) this.#span.setAttribute('molinillo.cancelled', true);
      endSpan(this.#span, code);
    } else if (code) endSpan(this.#startLinked('failure', SpanKind.INTERNAL, ROOT_CONTEXT), code);
  }

  #startLinked(what: string, kind: SpanKind, parent: Context): Span {
    const links = [{ context: this.#span.spanContext() }];
    const attributes = this.#attributes('subscription');
    return startSpan(this.tracer, this.#spanName(what), { kind, attributes, links }, parent);
  }

  #spanName(what: string): string {
    return this.showsName && this.#name ? `${what} ${this.#name}` : what;
  }

  #attributes(kind: string): Attributes {
    return this.#name ? { [TYPE]: kind, [NAME]: this.#name } : { [TYPE]: kind };
  }
}
