// The calls that both builds of the binary have. Its own types list others, lack some, and may not be installed.

type Bytes = Uint8Array | string;

/** Valid only during its handler. */
export interface UwsRequest {
  getMethod(): string;
  getUrl(): string;
  getQuery(): string | undefined;
  forEach(visit: (name: string, value: string) => void): void;
}

/** Any call throws once the response has ended or been aborted. */
export interface UwsResponse {
  getRemoteAddress(): ArrayBuffer;
  onAborted(handler: () => void): void;
  onData(handler: (chunk: ArrayBuffer, isLast: boolean) => void): void;
  onWritable(handler: (offset: number) => boolean): void;
  pause(): void;
  resume(): void;
  cork(write: () => void): void;
  writeStatus(status: string): this;
  writeHeader(name: string, value: string): this;
  write(chunk: Bytes): boolean;
  getWriteOffset(): number;
  tryEnd(body: Bytes, total: number): [progressed: boolean, done: boolean];
  end(body?: Bytes, close?: boolean): void;
  endWithoutBody(length?: number, close?: boolean): void;
  close(): void;
  upgrade(data: object, key: string, protocol: string, extensions: string, context: unknown): void;
}

export interface UwsSocket<Data> {
  getUserData(): Data;
  getBufferedAmount(): number;
  cork(write: () => void): void;
  /** Returns 1 if the whole message was sent. */
  send(message: Bytes, binary: boolean, compress: boolean): number;
  sendFirstFragment(bytes: Bytes, binary: boolean, compress: boolean): number;
  sendFragment(bytes: Bytes, compress: boolean): number;
  sendLastFragment(bytes: Bytes, compress: boolean): number;
  ping(payload: Bytes): void;
  end(code: number, reason: Bytes): void;
}

export interface UwsBehavior<Data> {
  maxPayloadLength: number;
  maxBackpressure: number;
  idleTimeout: number;
  sendPingsAutomatically: boolean;
  compression: number;
  upgrade(res: UwsResponse, req: UwsRequest, context: unknown): void;
  open(ws: UwsSocket<Data>): void;
  message(ws: UwsSocket<Data>, data: ArrayBuffer, isBinary: boolean): void;
  ping(ws: UwsSocket<Data>, data: ArrayBuffer): void;
  pong(ws: UwsSocket<Data>, data: ArrayBuffer): void;
  drain(ws: UwsSocket<Data>): void;
  close(ws: UwsSocket<Data>, code: number, reason: ArrayBuffer): void;
}

type Route = (pattern: string, handler: (res: UwsResponse, req: UwsRequest) => void) => UwsRouter;

export interface UwsRouter extends Record<'get' | 'post' | 'head' | 'options' | 'any', Route> {
  ws<Data>(pattern: string, behavior: UwsBehavior<Data>): void;
  /** Calls back before it returns. */
  listen(host: string, port: number, flags: number, done: (listener: object | false) => void): void;
  close(): void;
}

export interface Uws {
  readonly DISABLED: number;
  readonly SHARED_COMPRESSOR: number;
  App(): UwsRouter;
  SSLApp(options: { key_file_name: string; cert_file_name: string; passphrase?: string }): UwsRouter;
  us_socket_local_port(listener: object): number;
  us_listen_socket_close(listener: object): void;
}
