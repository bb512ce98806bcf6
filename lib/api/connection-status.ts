/** An interceptor's answer to a socket that connects or refreshes its token. */
export class ConnectionStatus {
  private constructor(
    readonly accepted: boolean,
    readonly ackPayload: Readonly<Record<string, unknown>> | undefined,
    readonly reason: string | undefined,
  ) {}

  /** The payloads of all interceptors are merged into that of `connection_ack`. */
  static accept(ackPayload?: Readonly<Record<string, unknown>>): ConnectionStatus {
    return new ConnectionStatus(true, ackPayload, undefined);
  }

  /** Closes a connecting socket with 4403 and this reason, cut to 123 bytes. */
  static reject(reason?: string): ConnectionStatus {
    return new ConnectionStatus(false, undefined, reason);
  }
}
