import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import test, { type ExecutionContext } from 'ava';
import { chromium, type Page } from 'playwright-core';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  // No name and no address but loopback resolves, for WebSockets as for requests.
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
];

function isExecutable(path: string) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

const { CHROMIUM_PATH, PATH = '', MOLINILLO_REQUIRE_ALL } = process.env;
const candidates = CHROMIUM_PATH
  ? [CHROMIUM_PATH]
  : PATH.split(delimiter).flatMap((folder) => [join(folder, 'chromium'), join(folder, 'chromium-browser')]);
const executablePath = candidates.find(isExecutable);
const absence = CHROMIUM_PATH ? 'CHROMIUM_PATH is not an executable' : 'no chromium on PATH or CHROMIUM_PATH';

/** Declares a test that gets a page in a Chromium of its own, or is skipped where there is none. */
export function browserTest(title: string, run: (t: ExecutionContext, page: Page) => Promise<void>) {
  if (!executablePath) {
    if (MOLINILLO_REQUIRE_ALL === '1') throw new Error(`MOLINILLO_REQUIRE_ALL is set, but ${absence}.`);
    test.skip(`${title} (skipped: ${absence})`, () => {});
    return;
  }
  test.serial(title, async (t) => {
    const browser = await chromium.launch({ executablePath, args: FLAGS });
    t.teardown(() => browser.close());
    await run(t, await browser.newPage());
  });
}
