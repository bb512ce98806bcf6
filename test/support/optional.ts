import test, { type TestFn } from 'ava';

/** ava's `test` (and `test.serial`) where a program is installed. Elsewhere the test is reported as skipped. */
export function testIf(isInstalled: boolean, program: string): TestFn {
  if (isInstalled) return test;
  if (process.env.MOLINILLO_REQUIRE_ALL === '1') {
    throw new Error(`MOLINILLO_REQUIRE_ALL=1, but ${program} is not installed.`);
  }
  const skip = (title: string) =>
    test.skip(`${title} (skipped: ${program} is not installed)`, (t) => t.fail());
  return Object.assign(skip, { serial: skip }) as unknown as TestFn;
}
