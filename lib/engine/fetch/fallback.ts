import { setImmediate as nextTurn } from 'node:timers/promises';
import { isUint8Array } from 'node:util/types';
import type { Fallback } from '../../api/options.js';
import { limitError } from '../../document/limits.js';
import type { Settings } from '../../settings.js';
import { detached } from '../../support/detached.js';
import { ignore } from '../../support/maybe-promise.js';
import { type ListNode, LinkedList } from '../../support/linked-list.js';
import { gatherBody } from '../body.js';
import type { HeaderList, HttpChannel, HttpListener } from '../port.js';
import { type BacklogTools, UnsentBody } from '../unsent-body.js';
import { headersOf, toRequest } from './convert.js';

const EMPTY = new Uint8Array(0);

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/** Serves every other path through the application's Fetch handler. */
export class FallbackRoute {
  /** The requests that have not been answered in full. */
  readonly calls = new LinkedList<FallbackCall>();
  draining = false;

  constructor(
    private readonly handler: Fallback,
    private readonly settings: Pick<Settings, 'limits' | 'logger' | 'tls'>,
    private readonly tools: BacklogTools,
  ) {}

  /** Whether the handler has yet to answer some request. */
  get busy(): boolean {
    for (const call of this.calls) if (!call.begun) return true;
    return false;
  }

  serve(channel: HttpChannel): void {
    const { limits } = this.settings;
    const call = new FallbackCall(channel, this, this.tools);
    const run = (body: Uint8Array | undefined): void => void detached(() => this.#run(call, channel, body));
    const tooLarge = (): void =>
      call.refuse(413, limitError(limits, 'maxRequestBytes', 'The body is larger than').message);
    if (this.draining) call.refuse(503, 'The server is closing.');
    else if (channel.method === 'GET' || channel.method === 'HEAD') run(undefined);
    else if (Number(channel.headers['content-length']) > limits.maxRequestBytes) tooLarge();
    else channel.readBody(gatherBody(limits.maxRequestBytes, (body) => (body ? run(body) : tooLarge())));
  }

  async #run(call: FallbackCall, channel: HttpChannel, body: Uint8Array | undefined): Promise<void> {
    const { handler } = this;
    const { logger, tls } = this.settings;
    try {
      call.request = toRequest(channel, tls ? 'https' : 'http', body, call.signal);
    } catch (error) {
      return call.refuse(400, (error as Error).message);
    }
    try {
      await call.send(await handler(call.request));
    } catch (err) {
      if (!call.signal.aborted) logger.error({ err, path: channel.path }, '"fallback" failed.');
      if (call.begun) call.destroy();
      else call.refuse(500, 'Internal Server Error');
    }
  }
}

/** One request to the fallback. After an abort, or once it has answered, its methods do nothing. */
class FallbackCall implements HttpListener {
  begun = false;
  /** The request is kept alive, since its signal stops following ours once it is collected. */
  request: Request | undefined;
  #channel: HttpChannel | undefined;
  #reader: Reader | undefined;
  #unsent: UnsentBody | undefined;
  #wake: () => void = ignore;
  readonly #method: string;
  readonly #controller = new AbortController();
  readonly #listNode: ListNode<FallbackCall>;

  constructor(
    channel: HttpChannel,
    private readonly host: Pick<FallbackRoute, 'calls' | 'draining'>,
    private readonly tools: BacklogTools,
  ) {
    this.#channel = channel;
    this.#method = channel.method;
    this.#listNode = host.calls.add(this);
    channel.listener = this;
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  refuse(status: number, message: string): void {
    const body = this.#method === 'HEAD' ? undefined : Buffer.from(message);
    this.#respond(status, [['Content-Type', 'text/plain; charset=utf-8']], body);
  }

  async send(response: Response): Promise<void> {
    // `instanceof` would not do, since some frameworks replace the global class.
    if (!(response?.status >= 200) || !response.headers)
      throw new TypeError('"fallback" must return a Response.');
    const { status } = response;
    const headers = headersOf(response, this.#method);
    const hasBody = this.#method !== 'HEAD' && status !== 204 && status !== 304;
    const reader = response.body?.getReader();
    this.#reader = reader;
    if (!this.#channel) return this.#stopReading();
    if (!hasBody) return this.#respond(status, headers, undefined);
    if (!reader) return this.#respond(status, headers, EMPTY);

    // A body that is there already is sent with its length.
    const later = nextTurn(null);
    const reads = [read(reader)];
    const first = await Promise.race([reads[0], later]);
    if (first) reads.push(read(reader));
    if ((await Promise.race([reads.at(-1), later])) === undefined)
      return this.#respond(status, headers, first ?? EMPTY);

    this.begun = true;
    this.#channel?.begin(status, headers);
    for (let chunk; (chunk = await (reads.shift() ?? read(reader)));) await this.#write(chunk);
    this.#channel?.end();
    this.#countUnsent();
  }

  destroy(): void {
    this.#channel?.destroy();
  }

  onProgress(): void {
    this.#unsent?.onProgress();
  }

  onDrain(): void {
    this.#unsent?.stop();
    this.#unsent = undefined;
    this.#wake();
  }

  onFinish(): void {
    this.#channel = undefined;
    this.#listNode.remove();
    this.#stopReading();
    this.onDrain();
  }

  onAbort(): void {
    this.onFinish();
    detached(() => this.#controller.abort());
  }

  #respond(status: number, headers: HeaderList, body: Uint8Array | undefined): void {
    this.begun = true;
    this.#channel?.respond(status, headers, body, this.host.draining);
    this.#countUnsent();
  }

  /** Always waits, so that a stream which is always ready does not keep the event loop to itself. */
  #write(chunk: Uint8Array): Promise<void> {
    if (this.#channel?.write(chunk) ?? true) return nextTurn();
    return new Promise((resolve) => {
      this.#wake = resolve;
      this.#countUnsent();
    });
  }

  #countUnsent(): void {
    if (!this.#channel?.unsent) return;
    const { backlogs, counters } = this.tools;
    this.#unsent = new UnsentBody(this.#channel, backlogs, counters);
    backlogs.enforce();
  }

  #stopReading(): void {
    detached(() => void this.#reader?.cancel().catch(ignore));
  }
}

/** Gives undefined at the end of the body. */
async function read(reader: Reader): Promise<Uint8Array | undefined> {
  const { done, value } = await reader.read();
  if (done || isUint8Array(value)) return value;
  throw new TypeError("The chunks of a Response's body must be Uint8Arrays.");
}
