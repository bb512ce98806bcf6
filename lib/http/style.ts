import type { Payload } from '../../protocol/payload.js';
import type { SerializeOptions } from '../../protocol/result.js';

/** What `responseFormatter` changes in a result's bytes; undefined where it changes nothing. */
export interface Styles {
  readonly full: SerializeOptions | undefined;
  /** The style for formats that have no use for indentation, or no room for a line break. */
  readonly oneLine: SerializeOptions | undefined;
}

export function stylesOf({ ignoreNulls, indent }: SerializeOptions = {}): Styles {
  const oneLine = ignoreNulls && { ignoreNulls };
  return { oneLine, full: indent ? { ignoreNulls, indent } : oneLine };
}

export function styled(payload: Payload, style: SerializeOptions | undefined): Payload {
  return style ? payload.styled(style) : payload;
}
