import { type ByteWriter, collectBytes } from '../../protocol/byte-writer.js';
import type { IncrementalFormat } from '../../protocol/incremental.js';
import { apolloMultipart, incrementalMultipart, MULTIPART } from '../../protocol/multipart.js';
import type { ResponseFormat } from '../../protocol/negotiation.js';
import { Payload } from '../../protocol/payload.js';
import type { SerializeOptions } from '../../protocol/result.js';
import {
  encodeSseId,
  encodeSseInterruption,
  SSE,
  SSE_WITH_IDS,
  SSE_WITH_IDS_AND_CURSORS,
} from '../../protocol/sse.js';
import type { StreamFormat } from '../../protocol/stream-format.js';
import type { Counters } from '../pipeline/pipeline.js';
import type { Backlogs } from '../support/backlogs.js';
import { type Framer, Outbox, type OutboxOwner, type Wire } from '../transport/outbox.js';
import type { Exchange, Sender } from './exchange.js';
import { styled, type Styles } from './style.js';

export type StreamedFormat = 'multipart/mixed' | 'text/event-stream';

export function isStreamed(format: ResponseFormat): format is StreamedFormat {
  return format === 'multipart/mixed' || format === 'text/event-stream';
}

/** Apollo's clients expect a heartbeat every five seconds, and proxies drop a response that is quiet for long. */
const HEARTBEAT_INTERVAL_MS = 5000;

/** A subscription, with whether its client asked for cursors itself; or the parts of one result. */
export interface StreamContent {
  readonly wantsCursors?: boolean;
  readonly hasPatches?: boolean;
  readonly partsIn?: IncrementalFormat;
}

export interface StreamTools {
  readonly styles: Styles;
  readonly backlogs: Backlogs;
  readonly counters: Counters;
}

/** A response that carries results one after another, as multipart or as server-sent events. */
export class ResultStream implements Wire, OutboxOwner, Framer, Sender {
  readonly muted = false;
  paced = false;
  readonly #format: StreamFormat;
  /** The format of the next write. It differs from `#format` after a heartbeat that has begun a part. */
  #nextFormat: StreamFormat;
  readonly #isSse: boolean;
  readonly #style: SerializeOptions | undefined;
  readonly #outbox: Outbox;
  readonly #heartbeat: NodeJS.Timeout | undefined;
  readonly #counters: Counters;
  #isEnding = false;

  constructor(
    { styles, backlogs, counters }: StreamTools,
    private readonly exchange: Exchange,
    format: StreamedFormat,
    content?: StreamContent,
  ) {
    this.#format = chooseFormat(exchange, format, content);
    this.#nextFormat = this.#format;
    this.#isSse = format === 'text/event-stream';
    // Leaving out a null item would shift the indexes that later parts and patches go by.
    if (!content?.partsIn && !content?.hasPatches)
      this.#style = format === 'multipart/mixed' ? styles.full : styles.oneLine;
    this.#counters = counters;
    this.#outbox = new Outbox(this, backlogs);
    this.#outbox.wire = this;
    if (!exchange.channel) {
      this.#outbox.close();
      return;
    }
    const { contentType, opening } = this.#format;
    exchange.begin(
      [
        ['Content-Type', contentType],
        ['Cache-Control', 'no-cache, no-transform'],
        // This header keeps nginx from holding events back.
        ['X-Accel-Buffering', 'no'],
      ],
      this,
    );
    this.#outbox.send(opening);
    // No proxy stands before `server.subscribe`.
    if (!exchange.channel?.hosted?.isDirect)
      this.#heartbeat = setInterval(() => this.#sendHeartbeat(), HEARTBEAT_INTERVAL_MS).unref();
  }

  whenWritable(paced?: boolean): Promise<void> | undefined {
    return this.#outbox.whenWritable(paced);
  }

  post(payload: Payload, cursor?: string): void {
    this.#outbox.post(this, styled(payload, this.#style), cursor);
  }

  postCursor(cursor: string | null, startsWithState?: boolean): void {
    if (this.#format !== SSE_WITH_IDS) this.post(Payload.ofCursor(cursor, startsWithState));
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

  /** Stops a subscription that has not ended, with `errors` for a client that would take it for complete. */
  interrupt(errors: readonly unknown[]): void {
    if (this.#isSse) this.#outbox.send(encodeSseInterruption(errors, this.exchange.method === 'GET'));
    else this.#postFatal(errors);
    this.cut();
  }

  /** Ends the response once all that is queued has been sent. Without `end`, the client knows to come back. */
  cut(): void {
    this.#isEnding = true;
    this.#outbox.flush();
    if (!this.#outbox.isIdle || this.exchange.sender !== this) return;
    this.stop();
    this.exchange.end();
  }

  onProgress(): void {
    this.#outbox.progress();
  }

  onDrain(): void {
    this.#outbox.resume();
    if (this.#isEnding) this.cut();
  }

  stop(): void {
    clearInterval(this.#heartbeat);
    this.#outbox.close();
  }

  frame(writer: ByteWriter, payload: Payload | undefined, cursor: string | undefined): void {
    const format = this.#nextFormat;
    this.#nextFormat = this.#format;
    if (payload) format.writeResult(writer, payload, cursor);
    else writer.raw(format.closing);
  }

  cork(writeAll: () => void): void {
    this.exchange.channel?.cork(writeAll);
  }

  write(bytes: Uint8Array): boolean {
    return this.exchange.channel!.write(bytes);
  }

  writePart(bytes: Uint8Array): boolean {
    return this.write(bytes);
  }

  overflow(): void {
    this.#counters.slowConsumers++;
    this.exchange.channel?.destroy();
  }

  #sendHeartbeat(): void {
    if (!this.#outbox.isIdle) return;
    const format = this.#nextFormat;
    this.#nextFormat = format.afterHeartbeat ?? format;
    this.#outbox.send(format.heartbeat);
  }

  #postFatal(errors: readonly unknown[]): void {
    const { writeFatal } = this.#format;
    if (writeFatal) this.#outbox.send(collectBytes((writer) => writeFatal(writer, errors)));
    else this.post(Payload.of({ errors }));
  }
}

function chooseFormat(
  exchange: Exchange,
  format: StreamedFormat,
  content: StreamContent | undefined,
): StreamFormat {
  if (format === 'multipart/mixed' && content?.partsIn) return incrementalMultipart(content.partsIn.version);
  if (format === 'multipart/mixed')
    return content && exchange.accepted.apolloMultipart
      ? apolloMultipart(exchange.headers.accept!)
      : MULTIPART;
  if (content?.wantsCursors) return SSE_WITH_IDS_AND_CURSORS;
  // Only a GET can be an `EventSource`.
  return exchange.method === 'GET' || exchange.headers['last-event-id'] ? SSE_WITH_IDS : SSE;
}
