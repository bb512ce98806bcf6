import type { RequestHeaders } from '../api/context.js';
import type { HeaderList } from '../engine/port.js';
import type { Settings } from '../settings.js';
import { detached } from '../support/detached.js';
import { LogThrottle } from '../support/log-throttle.js';
import { ignore, isThenable } from '../support/maybe-promise.js';

const NONE: HeaderList = [];
const VARY: HeaderList = [['Vary', 'Origin']];
const ANY: HeaderList = [['Access-Control-Allow-Origin', '*']];
const MAX_LOGGED_ORIGIN = 200;

/** The `cors` option, for HTTP and for the upgrade alike. */
export class Origins {
  readonly #listed: ReadonlySet<string>;
  readonly #tests: readonly ((origin: string) => unknown)[];
  /** A client that retries must not flood the log. */
  readonly #logThrottle = new LogThrottle(Infinity);

  constructor(private readonly settings: Pick<Settings, 'cors' | 'logger'>) {
    const origins = settings.cors?.origins;
    const list = typeof origins === 'object' ? origins : [];
    this.#listed = new Set(list.filter((item) => typeof item === 'string').map(asBrowsersSend));
    // Unlike `test`, `search` keeps no state between calls.
    const patterns = list.filter((item) => typeof item !== 'string');
    this.#tests =
      typeof origins === 'function'
        ? [origins]
        : patterns.map((pattern) => (origin) => origin.search(pattern) >= 0);
  }

  /** A client that sends no `Origin` is no browser, and has no cookies of someone else's to abuse. */
  allows({ origin, host }: RequestHeaders): boolean {
    if (origin === undefined || this.settings.cors?.origins === '*' || this.#isListed(origin)) return true;
    if (isSameHost(origin, host)) return true;
    const shown = origin.slice(0, MAX_LOGGED_ORIGIN);
    const details = this.#logThrottle.admit(shown, { origin: shown });
    if (details) {
      this.settings.logger.warn(
        details,
        'A foreign origin was refused. To allow it, list it in "cors.origins".',
      );
    }
    return false;
  }

  /** The headers that let a page of another origin read a response. */
  responseHeaders({ origin }: RequestHeaders): HeaderList {
    const { cors } = this.settings;
    if (cors === undefined) return NONE;
    if (cors.origins === '*') return ANY;
    if (origin === undefined || !this.#isListed(origin)) return VARY;
    const headers: HeaderList = [...VARY, ['Access-Control-Allow-Origin', origin]];
    return cors.credentials ? [...headers, ['Access-Control-Allow-Credentials', 'true']] : headers;
  }

  #isListed(origin: string): boolean {
    if (this.#listed.has(origin)) return true;
    try {
      return this.#tests.some((test) => readVerdict(detached(() => test(origin))));
    } catch (err) {
      this.settings.logger.error({ err }, '"cors.origins" threw, so the origin is refused.');
      return false;
    }
  }
}

function readVerdict(verdict: unknown): boolean {
  if (!isThenable(verdict)) return verdict === true;
  verdict.then(undefined, ignore);
  throw new TypeError('"cors.origins" must answer at once, not with a promise.');
}

/** Spells an origin as browsers do: in lower case, in ASCII, and without its scheme's default port. */
function asBrowsersSend(origin: string): string {
  return /^https?:/i.test(origin) && URL.canParse(origin) ? new URL(origin).origin : origin.toLowerCase();
}

/** The scheme is not compared, since a proxy may have ended TLS. */
function isSameHost(origin: string, host: string | undefined): boolean {
  if (host === undefined || !/^https?:/.test(origin) || !URL.canParse(origin)) return false;
  const url = new URL(origin);
  const own = host.toLowerCase();
  return (
    own === url.host || (url.port === '' && own === `${url.host}:${url.protocol === 'https:' ? 443 : 80}`)
  );
}
