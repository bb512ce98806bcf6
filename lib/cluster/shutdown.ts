export const STOP_SIGNALS = ['SIGTERM', 'SIGINT'] as const;

/** How long a process that has done its part waits for the application's own timers and connections to end. */
export const EXIT_GRACE_MS = 1000;

/** Lets the process end by itself, and ends it if something keeps it alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), EXIT_GRACE_MS).unref();
}
