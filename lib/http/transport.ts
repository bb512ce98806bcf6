import { OperationTypeNode } from 'graphql';
import type { HttpRequest, HttpResponse, TemplatedApp } from 'uWebSockets.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Roster } from '../support/roster.js';
import { spellingsOf } from '../transport/incoming.js';
import type { Origins } from '../transport/origins.js';
import { endWithoutBody, Exchange, KEEP_ALIVE } from './exchange.js';
import { route } from './routes.js';
import { type Styles, stylesOf } from './style.js';

/** All of a server's HTTP requests. */
export class HttpTransport {
  /** Those that have not been answered in full. */
  readonly exchanges = new Roster<Exchange>();
  readonly styles: Styles;
  draining = false;

  constructor(
    readonly pipeline: Pipeline,
    readonly origins: Origins,
  ) {
    this.styles = stylesOf(pipeline.settings.responseFormatter);
  }

  /** Whether a request that is no subscription still waits for its answer. */
  get busy(): boolean {
    for (const { operation } of this.exchanges) {
      if (operation?.prepared?.kind !== OperationTypeNode.SUBSCRIPTION || operation.ended) return true;
    }
    return false;
  }

  mount(app: TemplatedApp, isHealthy: () => boolean): void {
    const { path } = this.pipeline.settings;
    const handle = (method?: string) => (res: HttpResponse, req: HttpRequest) => {
      route(new Exchange(this, method ?? req.getMethod().toUpperCase(), res, req));
    };
    // Each method by name, since a wildcard route of the application's would win over `any`.
    for (const spelling of spellingsOf(path)) {
      app
        .get(spelling, handle('GET'))
        .post(spelling, handle('POST'))
        .head(spelling, handle('HEAD'))
        .options(spelling, handle('OPTIONS'))
        .any(spelling, handle());
    }
    if (spellingsOf(path).includes('/health')) return;
    const report = (hasBody: boolean) => (res: HttpResponse) => {
      const healthy = !this.draining && isHealthy();
      res.writeStatus(healthy ? '200 OK' : '503 Service Unavailable').writeHeader(...KEEP_ALIVE);
      res.writeHeader('Content-Type', 'application/json').writeHeader('Cache-Control', 'no-store');
      if (hasBody) res.end(healthy ? '{"status":"ok"}' : '{"status":"unavailable"}', this.draining);
      else endWithoutBody(res, this.draining);
    };
    for (const spelling of spellingsOf('/health'))
      app.get(spelling, report(true)).head(spelling, report(false));
  }
}
