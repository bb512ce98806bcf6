import type { GraphQLError } from 'graphql';
import type { Limits } from '../api/limits.js';
import { codedError } from '../support/error-codes.js';

export type QueueLimits = Pick<Required<Limits>, 'maxQueuedEvents' | 'maxQueuedBytes'>;

export function eventsLost(cause: string): GraphQLError {
  return codedError('EVENTS_LOST', `Events were lost: ${cause}.`);
}

/** Unlike `eventsLost`, this error leaves a client's cursor good, so the client may try again with it. */
export function brokerUnavailable(): GraphQLError {
  return codedError('BROKER_UNAVAILABLE', 'The broker cannot be reached.');
}

export function isOutage(error: GraphQLError): boolean {
  return error.extensions.code === 'BROKER_UNAVAILABLE';
}

export function overflowError(limits: QueueLimits, option: keyof QueueLimits): GraphQLError {
  return codedError(
    'SUBSCRIPTION_OVERFLOW',
    `The subscription fell more than limits.${option} (${limits[option]}) behind.`,
  );
}

export function closedError(): Error {
  return new Error('The pub/sub is closed.');
}
