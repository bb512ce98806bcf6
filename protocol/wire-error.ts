/** Input that cannot be read. Bodies hold tokens, so the message names the cause without quoting the input. */
export class WireError extends Error {
  override name = 'WireError';
  /** The HTTP status that fits the cause. */
  readonly status: number;

  constructor(message: string, status = 400) {
    super(message);
    this.status = status;
  }
}

export interface InputLimits {
  readonly maxInputDepth: number;
  /** Counts every scalar, list and object of one message or body, but not their keys. */
  readonly maxInputValues: number;
}

/** Levels allowed beyond `maxInputDepth`, for the message or batch that variables arrive in. */
export const ENVELOPE_DEPTH = 8;

/** Input that was refused before it was built, because building it would cost too much. */
export class InputLimitError extends WireError {
  override name = 'InputLimitError';
  readonly option: keyof InputLimits;
  /** Set when the input is a `subscribe` message, so that a socket can fail that operation and stay open. */
  readonly id: string | undefined;

  constructor(option: keyof InputLimits, limits: InputLimits, id?: string) {
    const excess = option === 'maxInputDepth' ? 'is nested deeper' : 'holds more values';
    super(`The input ${excess} than limits.${option} (${limits[option]}) allows.`);
    this.option = option;
    this.id = id;
  }
}
