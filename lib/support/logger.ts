import { inspect } from 'node:util';
import { attempt } from './maybe-promise.js';

/** The part of pino and of `console` that the server uses. */
export interface Logger {
  warn(details: object, message: string): void;
  error(details: object, message: string): void;
}

/** A logger that fails must not take a socket or the process with it. */
export function guardLogger(logger: Logger): Logger {
  const guard = (level: keyof Logger) => (details: object, message: string) => {
    void attempt(
      () => logger[level](details, message),
      (error) => process.emitWarning('The "logger" threw.', { detail: inspect(error) }),
    );
  };
  return { warn: guard('warn'), error: guard('error') };
}
