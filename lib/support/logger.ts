/** The part of pino and of `console` that the server uses. */
export interface Logger {
  warn(details: object, message: string): void;
  error(details: object, message: string): void;
}
