import { channel } from 'node:diagnostics_channel';
import type { GraphQLFormattedError } from 'graphql';
import type { RequestParams } from '../../protocol/request-params.js';
import type { OperationSpan, Tracing } from '../api/tracing.js';
import type { PreparedOperation } from '../document/prepared-operation.js';
import type { Caller } from './scope.js';

/**
 * Published on the `node:diagnostics_channel` channels `molinillo:operation:start` and `molinillo:operation:end`.
 * Both get the same object. It holds no variables, headers or user.
 */
export interface OperationDiagnostics {
  readonly transport: 'socket' | 'http';
  /** At the end, also the name that only the document gave. */
  operationName: string | undefined;
  /** Set at the end, if the document was valid. */
  kind?: 'query' | 'mutation' | 'subscription';
  /** Set at the end. A result with field errors counts as `completed`. */
  outcome?: 'completed' | 'failed' | 'cancelled';
  /** Set at the end: why it failed, or the field errors of a query or mutation, as the client saw them. */
  errors?: readonly GraphQLFormattedError[];
  /** Set at the end, in milliseconds. */
  duration?: number;
}

const starts = channel('molinillo:operation:start');
const ends = channel('molinillo:operation:end');

export class Trace {
  readonly #began = performance.now();

  private constructor(
    readonly message: OperationDiagnostics,
    readonly span: OperationSpan | undefined,
  ) {}

  /** Undefined, at no cost, when nobody listens. */
  static start(caller: Caller, params: RequestParams, tracing: Tracing | undefined): Trace | undefined {
    if (!tracing && !starts.hasSubscribers && !ends.hasSubscribers) return undefined;
    const trace = new Trace(
      { transport: caller.session ? 'socket' : 'http', operationName: params.operationName },
      // The upgrade's trace is no parent for all that its socket will ever carry.
      caller.takeOperationSpan?.() ?? tracing?.start(params, caller.session ? undefined : caller.headers),
    );
    starts.publish(trace.message);
    return trace;
  }

  end(prepared: PreparedOperation | undefined, outcome: NonNullable<OperationDiagnostics['outcome']>): void {
    const { message } = this;
    if (prepared) {
      message.kind = prepared.kind;
      message.operationName = prepared.operation.name?.value;
    }
    message.outcome = outcome;
    message.duration = performance.now() - this.#began;
    this.span?.end(message.errors, outcome === 'cancelled');
    ends.publish(message);
  }
}
