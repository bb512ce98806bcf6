import type { FormattedExecutionResult } from 'graphql';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { writeMsgpackArrayHeader } from '../../protocol/msgpack.js';
import type { ResponseFormat } from '../../protocol/negotiation.js';
import { Payload } from '../../protocol/payload.js';
import type { HeaderList } from '../engine/port.js';
import type { ErrorFormatter, Failure, HttpAdvice } from '../pipeline/errors.js';
import type { Settings } from '../settings.js';
import { Refusal } from '../support/error-codes.js';
import { followAdvice, isStatus } from './advice.js';
import type { Exchange } from './exchange.js';
import {
  isStreamed,
  ResultStream,
  type StreamContent,
  type StreamedFormat,
  type StreamTools,
} from './stream.js';
import { styled, type Styles, stylesOf } from './style.js';

type WholeFormat = Exclude<ResponseFormat, StreamedFormat>;

const CONTENT_TYPES: Record<WholeFormat, HeaderList> = {
  'application/graphql-response+json': [['Content-Type', 'application/graphql-response+json; charset=utf-8']],
  'application/json': [['Content-Type', 'application/json; charset=utf-8']],
  'application/msgpack': [['Content-Type', 'application/msgpack']],
};

export const NO_STORE = ['Cache-Control', 'no-store'] as const;
export const VARY_ACCEPT = ['Vary', 'Accept'] as const;

export function closingError(): Refusal {
  return new Refusal(503, 'SERVER_CLOSING', 'The server is closing.');
}

/** Turns results and failures into responses, in the format that each client asked for. */
export class Answers {
  readonly #styles: Styles;
  readonly #streamTools: StreamTools;

  constructor(
    private readonly settings: Pick<Settings, 'responseFormatter' | 'logger'>,
    private readonly errors: ErrorFormatter,
    { counters, backlogs }: Omit<StreamTools, 'styles'>,
  ) {
    this.#styles = stylesOf(settings.responseFormatter);
    this.#streamTools = { styles: this.#styles, backlogs, counters };
  }

  /** Sends one result. `status` is ignored for the formats that always answer 200. */
  result(
    exchange: Exchange,
    payload: Payload,
    status: number,
    failed = false,
    advice?: readonly HttpAdvice[],
  ): void {
    const format = exchange.accepted.single ?? 'application/json';
    if (isStreamed(format)) return this.stream(exchange, format).end(payload);
    const advised = advice && followAdvice(exchange, advice, this.settings.logger);
    const proposed = advised ?? (format === 'application/json' ? 200 : status);
    const chosen = exchange.channel?.hosted?.isDirect
      ? proposed
      : this.#chooseStatus(payload, format, proposed);
    exchange.respond(chosen, headersFor(exchange, format, chosen, failed), this.#encode(payload, format));
  }

  failure(exchange: Exchange, { errors, status, refused, advice }: Failure): void {
    const payload = Payload.of({ errors });
    if (refused) {
      const { single } = exchange.accepted;
      const format = single === undefined || isStreamed(single) ? 'application/json' : single;
      const chosen = (advice && followAdvice(exchange, advice, this.settings.logger)) ?? status;
      exchange.respond(chosen, headersFor(exchange, format, chosen, true), this.#encode(payload, format));
    } else this.result(exchange, payload, status, true, advice);
    payload.release();
  }

  /** Ends a request that no operation has been started for. */
  refuse(exchange: Exchange, error: unknown): void {
    const failure = this.errors.toFailure(error);
    exchange.endSpan(failure.errors);
    this.failure(exchange, failure);
  }

  array(exchange: Exchange, payloads: readonly Payload[], format: WholeFormat): void {
    const writer = ByteWriter.acquire();
    const isJson = format !== 'application/msgpack';
    if (!isJson) writeMsgpackArrayHeader(writer, payloads.length);
    payloads.forEach((payload, index) => {
      if (isJson) writer.ascii(index === 0 ? '[' : ',');
      writer.raw(this.#encode(payload, format));
    });
    if (isJson) writer.ascii(']');
    exchange.respond(200, CONTENT_TYPES[format], writer.written());
    writer.release();
  }

  /** Begins the response. Without `content` the response carries whole results. */
  stream(exchange: Exchange, format: StreamedFormat, content?: StreamContent): ResultStream {
    return new ResultStream(this.#streamTools, exchange, format, content);
  }

  #encode(payload: Payload, format: WholeFormat): Uint8Array {
    return format === 'application/msgpack'
      ? styled(payload, this.#styles.oneLine).msgpack
      : styled(payload, this.#styles.full).json;
  }

  #chooseStatus(payload: Payload, contentType: string, proposedStatus: number): number {
    const { responseFormatter, logger } = this.settings;
    if (!responseFormatter?.statusCode) return proposedStatus;
    try {
      const result = payload.toObject() as FormattedExecutionResult;
      const status = responseFormatter.statusCode(result, { contentType, proposedStatus }) ?? proposedStatus;
      if (isStatus(status)) return status;
      throw new TypeError('"responseFormatter.statusCode" must return a status from 200 to 599, or nothing.');
    } catch (err) {
      logger.error({ err }, '"responseFormatter.statusCode" failed, so the proposed status is used.');
      return proposedStatus;
    }
  }
}

function headersFor({ method }: Exchange, format: WholeFormat, status: number, failed: boolean): HeaderList {
  const headers =
    status === 200 ? CONTENT_TYPES[format] : [...CONTENT_TYPES[format], ...headersForStatus(method, status)];
  if (method !== 'GET') return headers;
  // A failure can be a 200, and a cache that kept "PersistedQueryNotFound" would repeat it after the query was stored.
  return failed ? [...headers, VARY_ACCEPT, NO_STORE] : [...headers, VARY_ACCEPT];
}

/** The headers that HTTP requires or recommends beside a status. */
function headersForStatus(method: string, status: number): HeaderList {
  if (status === 401) return [['WWW-Authenticate', 'Bearer']];
  if (status === 405) return [['Allow', method === 'GET' ? 'POST' : 'GET, POST, OPTIONS']];
  return status === 503 ? [['Retry-After', '1']] : [];
}
