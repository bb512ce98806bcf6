import { ByteWriter, collectBytes } from '../../protocol/byte-writer.js';
import { apolloMultipart, MULTIPART } from '../../protocol/multipart.js';
import type { ResponseFormat } from '../../protocol/negotiation.js';
import { Payload } from '../../protocol/payload.js';
import type { SerializeOptions } from '../../protocol/result.js';
import { encodeSseId, SSE, SSE_WITH_IDS, SSE_WITH_IDS_AND_CURSORS } from '../../protocol/sse.js';
import type { StreamFormat } from '../../protocol/stream-format.js';
import { type Framer, Outbox, type Wire } from '../transport/outbox.js';
import type { Exchange } from './exchange.js';
import { styled } from './style.js';

export type StreamedFormat = 'multipart/mixed' | 'text/event-stream';

export function isStreamed(format: ResponseFormat): format is StreamedFormat {
  return format === 'multipart/mixed' || format === 'text/event-stream';
}

/** Apollo's clients expect one every five seconds, and proxies drop a response that is quiet for long. */
const HEARTBEAT_INTERVAL = 5000;
/**
 * What one corked write holds. The older binary drops bytes that overflow its cork buffer of 16 KB while the socket is
 * full. And a response cannot say how much it buffers, so it is handed no more once it has said "enough".
 */
const PIECE = 15_000;

/** A response that carries results one after another, as multipart or as server-sent events. */
export class ResultStream implements Wire, Framer {
  readonly muted = false;
  readonly #format: StreamFormat;
  readonly #style: SerializeOptions | undefined;
  readonly #outbox: Outbox;
  readonly #heartbeat: NodeJS.Timeout | undefined;
  /** The part of a message that the response has not been handed yet. */
  #rest: Uint8Array | undefined;
  /** The messages of the flush that is under way. */
  #gathered: ByteWriter | undefined;
  #full = false;
  #ending = false;

  /** Begins the response. `subscription` is given for one, with whether its client asked for cursors itself. */
  constructor(
    private readonly exchange: Exchange,
    format: StreamedFormat,
    subscription?: { wantsCursors: boolean },
  ) {
    const { res, transport, pipeline } = exchange;
    this.#format = chooseFormat(exchange, format, subscription);
    this.#style = format === 'multipart/mixed' ? transport.styles.full : transport.styles.oneLine;
    this.#outbox = new Outbox(this, pipeline.settings.limits.maxBufferedBytes);
    if (!res) {
      this.#outbox.close();
      return;
    }
    const { contentType, opening, heartbeat } = this.#format;
    exchange.stream = this;
    res.onWritable(() => this.#onWritable());
    res.cork(() => {
      exchange.writeHead(res, 200, [
        ['Content-Type', contentType],
        ['Cache-Control', 'no-cache, no-transform'],
        // Keeps nginx from holding events back.
        ['X-Accel-Buffering', 'no'],
      ]);
      res.write(opening);
    });
    this.#heartbeat =
      heartbeat &&
      setInterval(() => this.#outbox.isIdle && this.#outbox.send(heartbeat), HEARTBEAT_INTERVAL).unref();
  }

  whenWritable(): Promise<void> | undefined {
    return this.#outbox.whenWritable();
  }

  post(payload: Payload, cursor?: string): void {
    this.#outbox.post(this, styled(payload, this.#style), cursor);
  }

  postCursor(cursor: string | null): void {
    if (this.#format !== SSE_WITH_IDS) this.post(Payload.of({ extensions: { cursor } }));
    const hasIds = this.#format === SSE_WITH_IDS || this.#format === SSE_WITH_IDS_AND_CURSORS;
    if (hasIds && cursor !== null) this.#outbox.send(encodeSseId(cursor, this.exchange.method === 'GET'));
  }

  /** Sends what has been posted now, ahead of work that may hold the event loop. */
  flush(): void {
    this.#outbox.flush();
  }

  /** Says that nothing more will come, after a last result if there is one. */
  end(last?: Payload): void {
    this.#outbox.finish(this, last && styled(last, this.#style));
    this.cut();
  }

  /** Ends a subscription that was live with its errors. */
  fail(errors: readonly unknown[]): void {
    this.#postFatal(errors);
    this.end();
  }

  /** Stops a subscription that has not ended, with `errors` for a client that could not tell otherwise. */
  interrupt(errors: () => readonly unknown[]): void {
    if (!this.#format.resumesAfterCut) this.#postFatal(errors());
    this.cut();
  }

  /** Ends the response once all that is queued has been sent. Without `end`, the client knows to come back. */
  cut(): void {
    this.#ending = true;
    this.#outbox.flush();
    const { res } = this.exchange;
    if (!res || !this.#outbox.isIdle || this.#rest?.length) return;
    this.exchange.finished();
    this.aborted();
    // Asked to close the connection here, uWebSockets.js would write that header into the body.
    res.cork(() => res.end());
  }

  aborted(): void {
    clearInterval(this.#heartbeat);
    this.#outbox.close();
  }

  frame(writer: ByteWriter, payload: Payload | undefined, cursor: string | undefined): void {
    if (payload) this.#format.writeResult(writer, payload, cursor);
    else writer.raw(this.#format.closing);
  }

  cork(writeAll: () => void): void {
    const gathered = (this.#gathered = ByteWriter.acquire());
    writeAll();
    this.#gathered = undefined;
    this.#send(gathered.written());
    gathered.release();
  }

  write(bytes: Uint8Array): boolean {
    const gathered = this.#gathered!;
    gathered.raw(bytes);
    if (gathered.length >= PIECE || this.#full) {
      this.#send(gathered.written());
      gathered.length = 0;
    }
    return !this.#full;
  }

  overflow(): void {
    this.exchange.pipeline.counters.slowConsumers++;
    this.exchange.res?.close();
  }

  #postFatal(errors: readonly unknown[]): void {
    const { writeFatal } = this.#format;
    if (writeFatal) this.#outbox.send(collectBytes((writer) => writeFatal(writer, errors)));
    else this.post(Payload.of({ errors }));
  }

  #send(bytes: Uint8Array): void {
    const { res } = this.exchange;
    if (this.#full && this.#rest?.length) {
      this.#rest = Buffer.concat([this.#rest, bytes]);
      return;
    }
    for (let at = 0; res && at < bytes.length; at += PIECE) {
      res.cork(() => (this.#full = !res.write(bytes.subarray(at, at + PIECE))));
      if (!this.#full) continue;
      const rest = bytes.subarray(at + PIECE);
      this.#rest = bytes === this.#rest ? rest : rest.slice();
      return;
    }
  }

  /** With this handler attached, uWebSockets.js sends what it has buffered only when it is corked or written to. */
  #onWritable(): boolean {
    this.exchange.res?.cork(() => {});
    this.#full = false;
    if (this.#rest) this.#send(this.#rest);
    if (this.#full) return true;
    this.#rest = undefined;
    this.#outbox.resume();
    if (this.#ending) this.cut();
    return true;
  }
}

function chooseFormat(
  exchange: Exchange,
  format: StreamedFormat,
  subscription: { wantsCursors: boolean } | undefined,
): StreamFormat {
  if (format === 'multipart/mixed')
    return subscription && exchange.accepted.apolloMultipart
      ? apolloMultipart(exchange.headers.accept!)
      : MULTIPART;
  if (subscription?.wantsCursors) return SSE_WITH_IDS_AND_CURSORS;
  // Only a GET can be an `EventSource`.
  return exchange.method === 'GET' || exchange.headers['last-event-id'] ? SSE_WITH_IDS : SSE;
}
