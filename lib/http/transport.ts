import { constant } from '../../protocol/byte-writer.js';
import { PathPattern } from '../engine/path-pattern.js';
import type { HeaderList, HttpChannel, HttpEndpoint } from '../engine/port.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Settings } from '../settings.js';
import { LinkedList } from '../support/linked-list.js';
import type { Origins } from '../transport/origins.js';
import { Uploads } from '../upload/uploads.js';
import { NO_STORE } from './answers.js';
import { Exchange, type ExchangeHost } from './exchange.js';
import { Routes } from './routes.js';

const HEALTH_PATH = new PathPattern('/health');
const HEALTH_HEADERS: HeaderList = [['Content-Type', 'application/json'], NO_STORE];
const HEALTHY = constant('{"status":"ok"}');
const UNHEALTHY = constant('{"status":"unavailable"}');

/** All of a server's HTTP requests. */
export class HttpTransport implements HttpEndpoint, ExchangeHost {
  readonly path: PathPattern;
  readonly healthPaths: readonly string[];
  readonly exchanges = new LinkedList<Exchange>();
  readonly backlogs: Pipeline['backlogs'];
  readonly counters: Pipeline['counters'];
  readonly compresses: boolean;
  readonly legacyAccept: boolean;
  readonly uploads: Uploads | undefined;
  draining = false;
  readonly #routes: Routes;

  constructor(
    pipeline: Pipeline,
    settings: Settings,
    readonly origins: Origins,
    private readonly isHealthy: () => boolean,
  ) {
    this.path = new PathPattern(settings.path);
    this.healthPaths = this.path.prefix === HEALTH_PATH.prefix ? [] : HEALTH_PATH.routes;
    this.backlogs = pipeline.backlogs;
    this.counters = pipeline.counters;
    this.compresses = settings.compression ?? false;
    this.legacyAccept = settings.responseFormatter?.legacy ?? false;
    this.uploads = settings.uploads ? new Uploads(settings, pipeline) : undefined;
    this.#routes = new Routes(pipeline, settings, origins, this.uploads);
  }

  /** Whether a request that is no subscription still waits for its answer. */
  get busy(): boolean {
    for (const { operation } of this.exchanges) {
      if (!operation?.isSubscription || operation.ended) return true;
    }
    return false;
  }

  serve(channel: HttpChannel): void {
    const exchange = new Exchange(this, channel);
    if (this.draining) this.#routes.refuseWhileDraining(exchange);
    else this.#routes.route(exchange);
  }

  serveHealth(channel: HttpChannel): void {
    const healthy = !this.draining && this.isHealthy();
    const body = channel.method === 'HEAD' ? undefined : healthy ? HEALTHY : UNHEALTHY;
    channel.respond(healthy ? 200 : 503, HEALTH_HEADERS, body, this.draining);
  }
}
