import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import type { Limits } from '../api/limits.js';
import type { Authenticator } from '../auth/tokens.js';
import type { OperationHost } from '../pipeline/operation.js';
import type { Counters, Pipeline } from '../pipeline/pipeline.js';
import type { Settings } from '../settings.js';
import type { Backlogs } from '../support/backlogs.js';
import { Deadlines } from '../support/deadlines.js';
import type { Logger } from '../support/logger.js';

/** What all of a server's sockets work with. */
export interface SocketTools extends OperationHost, Pick<Pipeline, 'start'> {
  readonly settings: Settings;
  readonly limits: Limits;
  readonly logger: Logger;
  readonly authenticator: Authenticator;
  readonly counters: Counters;
  readonly backlogs: Backlogs;
  /** Each lasts `connectionInitTimeout`. */
  readonly initDeadlines: Deadlines;
  readonly interceptors: readonly ISocketSessionInterceptor[];
  /** Some interceptor has `onResult`. */
  readonly watchesResults: boolean;
}

export function socketTools(pipeline: Pipeline, settings: Settings): SocketTools {
  const { errors, deadlines, runner, authenticator, counters, backlogs } = pipeline;
  const { limits, logger, socketInterceptors = [] } = settings;
  return {
    settings,
    limits,
    logger,
    errors,
    deadlines,
    runner,
    authenticator,
    counters,
    backlogs,
    initDeadlines: new Deadlines(limits.connectionInitTimeout),
    interceptors: [...socketInterceptors],
    watchesResults: socketInterceptors.some((interceptor) => interceptor.onResult),
    start: (operation) => pipeline.start(operation),
    linger: (work, onLate) => pipeline.linger(work, onLate),
  };
}
