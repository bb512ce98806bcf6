import { GRAPHQL_TRANSPORT_WS_PROTOCOL } from 'graphql-ws/client';
import { Packr } from 'msgpackr';
import type { ClientOptions } from './options.js';

/** Translates between frames and what graphql-ws deals in: it writes JSON, and reads JSON or objects. */
export interface Encoding {
  readonly subprotocol: string;
  encode(json: string): string | Uint8Array;
  decode(frame: unknown): unknown;
}

export function encodingFor({ encoding = 'json', jsonMessageReviver }: ClientOptions): Encoding {
  if (encoding === 'json') {
    return { subprotocol: GRAPHQL_TRANSPORT_WS_PROTOCOL, encode: (json) => json, decode: (frame) => frame };
  }
  if (encoding !== 'msgpack') {
    throw new TypeError(`The option "encoding" must be 'json' or 'msgpack', not '${String(encoding)}'.`);
  }
  const packr = new Packr({ useRecords: false, variableMapSize: true, int64AsType: 'number' });
  return {
    subprotocol: `${GRAPHQL_TRANSPORT_WS_PROTOCOL}+msgpack`,
    encode: (json) => packr.pack(JSON.parse(json)),
    decode(frame) {
      try {
        const message: unknown = packr.unpack(new Uint8Array(frame as ArrayBuffer));
        // graphql-ws applies a reviver to text only.
        return jsonMessageReviver ? JSON.stringify(message) : message;
      } catch {
        // graphql-ws then closes with 4004, as it does for unreadable JSON.
        return undefined;
      }
    },
  };
}
