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
const HEADERS = constant(HEADERS_TEXT);
// Apollo iOS compares this line, and the parameters of the response's type, letter for letter.
const APOLLO_HEADERS_TEXT = '\r\ncontent-type: application/json\r\n\r\n';
const APOLLO_HEADERS = constant(APOLLO_HEADERS_TEXT);

export const MULTIPART: StreamFormat = {
  contentType: `multipart/mixed; boundary="${BOUNDARY}"`,
  opening: DELIMITER,
  resumesAfterCut: false,
  heartbeat: undefined,
  closing: constant('--\r\n'),
  writeResult(writer, payload, cursor) {
    writer.raw(HEADERS);
    writePayload(writer, payload, cursor);
    writer.raw(DELIMITER);
  },
};

/** Apollo's form for subscriptions: each result is wrapped in `payload`, and `{}` is a heartbeat. */
const APOLLO_MULTIPART: StreamFormat = {
  ...MULTIPART,
  contentType: `multipart/mixed;boundary="${BOUNDARY}";subscriptionSpec=1.0`,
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

/** For the parts of one result. Apollo iOS looks for the version in the response's type. */
export function incrementalMultipart(version: IncrementalFormat['version']): StreamFormat {
  const spec = version === 'v0.1' ? 'deferSpec=20220824' : `incrementalSpec=${version}`;
  return {
    ...MULTIPART,
    contentType: `multipart/mixed;boundary="${BOUNDARY}";${spec}`,
    writeResult(writer, payload) {
      writer.raw(APOLLO_HEADERS);
      writer.raw(payload.json);
      writer.raw(DELIMITER);
    },
  };
}
