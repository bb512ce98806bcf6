/** Resolves when `work` has settled or the time is up, and leaves no timer behind. */
export function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    const onSettled = (): void => {
      clearTimeout(timer);
      resolve();
    };
    work.then(onSettled, onSettled);
  });
}
