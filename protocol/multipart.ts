import { constant } from './byte-writer.js';
import type { IncrementalFormat } from './incremental.js';
import { writeJson } from './json-value.js';
import { writePayload } from './payload.js';
import type { StreamFormat } from './stream-format.js';

// JSON never holds a carriage return, so no result can hold a delimiter. Each part is sent with the delimiter
// that follows it, since a reader cannot hand a part over before it has seen that.
const BOUNDARY = 'graphql';
const DELIMITER_TEXT = `\r\n--${BOUNDARY}`;
const HEADERS_TEXT = '\r\nContent-Type: application/json; charset=utf-8\r\n\r\n';
const DELIMITER = constant(DELIMITER_TEXT);
const CLOSING_TEXT = '--\r\n';
// Apollo iOS compares this line, and the parameters of the response's type, letter for letter.
const APOLLO_HEADERS_TEXT = '\r\ncontent-type: application/json\r\n\r\n';
const APOLLO_HEADERS = constant(APOLLO_HEADERS_TEXT);

/**
 * A format with one plain result in each part. Clients would take an empty part for a result, so a heartbeat is the
 * next part's headers, and then spaces, which JSON allows before a value.
 */
function plainMultipart(contentType: string, headersText: string): StreamFormat {
  const headers = constant(headersText);
  const withinPart: StreamFormat = {
    contentType,
    opening: DELIMITER,
    heartbeat: constant(' '),
    closing: constant(`{}${DELIMITER_TEXT}${CLOSING_TEXT}`),
    writeResult(writer, payload, cursor) {
      writePayload(writer, payload, cursor);
      writer.raw(DELIMITER);
    },
  };
  return {
    ...withinPart,
    heartbeat: constant(`${headersText} `),
    afterHeartbeat: withinPart,
    closing: constant(CLOSING_TEXT),
    writeResult(writer, payload, cursor) {
      writer.raw(headers);
      withinPart.writeResult(writer, payload, cursor);
    },
  };
}

export const MULTIPART = plainMultipart(`multipart/mixed; boundary="${BOUNDARY}"`, HEADERS_TEXT);

/** Apollo's form for subscriptions: each result is wrapped in `payload`, and `{}` is a heartbeat. */
const APOLLO_MULTIPART: StreamFormat = {
  contentType: `multipart/mixed;boundary="${BOUNDARY}";subscriptionSpec=1.0`,
  opening: DELIMITER,
  closing: MULTIPART.closing,
  heartbeat: constant(`${APOLLO_HEADERS_TEXT}{}${DELIMITER_TEXT}`),
  writeResult(writer, payload, cursor) {
    writer.raw(APOLLO_HEADERS);
    writer.ascii('{"payload":');
    writePayload(writer, payload, cursor);
    writer.byte(0x7d);
    writer.raw(DELIMITER);
  },
  writeFatal(writer, errors) {
    writer.raw(APOLLO_HEADERS);
    writeJson(writer, { payload: null, errors });
    writer.raw(DELIMITER);
  },
};

const QUOTED_APOLLO_MULTIPART: StreamFormat = {
  ...APOLLO_MULTIPART,
  contentType: `${MULTIPART.contentType}; subscriptionSpec="1.0"`,
};

/** Apollo's form, with its version spelt as the client spelt it. */
export function apolloMultipart(accept: string): StreamFormat {
  return /subscriptionSpec="/i.test(accept) ? QUOTED_APOLLO_MULTIPART : APOLLO_MULTIPART;
}

const INCREMENTAL_MULTIPART: Record<IncrementalFormat['version'], StreamFormat> = {
  'v0.1': plainMultipart(`multipart/mixed;boundary="${BOUNDARY}";deferSpec=20220824`, APOLLO_HEADERS_TEXT),
  'v0.2': plainMultipart(`multipart/mixed;boundary="${BOUNDARY}";incrementalSpec=v0.2`, APOLLO_HEADERS_TEXT),
};

/** For the parts of one result. Apollo iOS looks for the version in the response's type. */
export function incrementalMultipart(version: IncrementalFormat['version']): StreamFormat {
  return INCREMENTAL_MULTIPART[version];
}
