import { context, trace, type Tracer } from '@opentelemetry/api';
import { type GraphQLFieldResolver, responsePathAsArray } from 'graphql';
import { codeOfThrown, MAX_TEXT, runToEnd, startSpan } from './spans.js';

type Resolver = GraphQLFieldResolver<unknown, unknown>;

/** Gives each call a span, while the operation's span is being recorded. */
export function traceResolver(tracer: Tracer, resolve: Resolver): Resolver {
  return (parent, args, contextValue, info) => {
    const active = context.active();
    if (!trace.getSpan(active)?.isRecording()) return resolve(parent, args, contextValue, info);
    const attributes = {
      'graphql.field.name': info.fieldName,
      'graphql.field.path': responsePathAsArray(info.path).join('.').slice(0, MAX_TEXT),
    };
    const span = startSpan(tracer, `${info.parentType.name}.${info.fieldName}`, { attributes }, active);
    return runToEnd(span, () => resolve(parent, args, contextValue, info), codeOfReturned);
  };
}

function codeOfReturned(value: unknown): string | undefined {
  return value instanceof Error ? codeOfThrown(value) : undefined;
}
