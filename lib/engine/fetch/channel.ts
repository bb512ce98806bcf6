import type { RequestHeaders } from '../../api/context.js';
import { asksForHealth } from '../health.js';
import { PIECE_BYTES, PiecewiseResponse } from '../piecewise.js';
import type { BodyReceiver, HeaderList, Hosted, HttpChannel, HttpEndpoint } from '../port.js';

const EMPTY = new Uint8Array(0);

export function serveFetch(http: HttpEndpoint, request: Request): Promise<Response> {
  return new Promise((resolve, reject) => {
    request.signal.throwIfAborted();
    const channel = new FetchChannel(request, resolve, reject);
    if (asksForHealth(http, channel)) http.serveHealth(channel);
    else http.serve(channel);
  });
}

class FetchChannel extends PiecewiseResponse implements HttpChannel {
  readonly method: string;
  readonly path: string;
  readonly search: string;
  readonly headers: RequestHeaders;
  readonly remoteAddress = '';
  readonly hosted: Hosted;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #pause: { ended: Promise<void>; end: () => void } | undefined;

  constructor(
    private readonly request: Request,
    private readonly resolve: (response: Response) => void,
    private readonly reject: (reason: unknown) => void,
  ) {
    super();
    const url = new URL(request.url);
    this.method = request.method.toUpperCase();
    this.path = url.pathname;
    this.search = url.search.slice(1);
    this.headers = { host: url.host, ...Object.fromEntries(request.headers) };
    this.hosted = { takenBody: request.bodyUsed ? { value: undefined } : undefined };
    request.signal.addEventListener('abort', this.#onAbort);
  }

  readBody(receive: BodyReceiver): void {
    const reader = this.request.body?.getReader();
    if (reader === undefined) return receive(EMPTY, true);
    const read = async (): Promise<void> => {
      for (let done = false; !done && !this.isOver;) {
        const next = await reader.read();
        done = next.done;
        if (this.#pause) await this.#pause.ended;
        if (!this.isOver) receive((next.value as Uint8Array | undefined) ?? EMPTY, done);
      }
    };
    read().catch((error: unknown) => this.#cutOff(error));
  }

  pauseBody(): void {
    let end!: () => void;
    this.#pause ??= { ended: new Promise((resolve) => (end = resolve)), end };
  }

  resumeBody(): void {
    this.#pause?.end();
    this.#pause = undefined;
  }

  respond(status: number, headers: HeaderList, body: Uint8Array | undefined): void {
    if (body === undefined || status === 205) this.#answer(null, status, headers);
    else {
      const withLength: HeaderList = [...headers, ['Content-Length', String(body.length)]];
      if (body.length > PIECE_BYTES) {
        this.begin(status, withLength);
        this.write(body);
        return this.end();
      }
      this.#answer(new Uint8Array(body), status, withLength);
    }
    this.finished();
  }

  begin(status: number, headers: HeaderList): void {
    const source = {
      start: (controller: ReadableStreamDefaultController<Uint8Array>) =>
        void (this.#controller = controller),
      pull: () => this.resume(),
      cancel: () => this.aborted(),
    };
    const strategy = { highWaterMark: PIECE_BYTES, size: (piece: Uint8Array) => piece.length };
    this.#answer(new ReadableStream(source, strategy), status, headers);
  }

  cork(writeAll: () => void): void {
    writeAll();
  }

  destroy(): void {
    this.#cutOff(new Error('The server has cut this request off.'));
  }

  protected put(piece: Uint8Array): boolean {
    const controller = this.#controller!;
    controller.enqueue(piece);
    return controller.desiredSize! > 0;
  }

  protected putEnd(): void {
    this.#controller!.close();
    this.finished();
  }

  protected override finished(): void {
    this.request.signal.removeEventListener('abort', this.#onAbort);
    super.finished();
  }

  #answer(body: Uint8Array | ReadableStream | null, status: number, headers: HeaderList): void {
    this.resolve(new Response(body, { status, headers: headers as [string, string][] }));
  }

  #cutOff(reason: unknown): void {
    if (this.isOver) return;
    this.reject(reason);
    this.#controller?.error(reason);
    this.aborted();
  }

  readonly #onAbort = (): void => this.#cutOff(this.request.signal.reason);
}
