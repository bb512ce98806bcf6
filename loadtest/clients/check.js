import { isDeepStrictEqual } from 'node:util';

const EXCERPT = 400;

export const wrongAnswer = (expected, actual) =>
  new Error(`Expected ${String(expected).slice(0, EXCERPT)}\n     got ${String(actual).slice(0, EXCERPT)}`);

/** Throws unless the text is a `next` for this id whose payload is this JSON. */
export function checkNext(text, id, payload) {
  const message = JSON.parse(text);
  if (message.type !== 'next' || message.id !== id || JSON.stringify(message.payload) !== payload) {
    throw wrongAnswer(`next for ${id} with ${payload}`, text);
  }
}

/** Throws unless the body is the expected JSON. Bytes are compared first, since parsing is slow. */
export function checkResponse(status, body, expected) {
  if (status !== 200) throw wrongAnswer('status 200', `${status} ${body}`);
  // Apollo Server ends with a newline.
  if (expected.equals(body.at(-1) === 0x0a ? body.subarray(0, -1) : body)) return;
  if (!isDeepStrictEqual(JSON.parse(body), JSON.parse(expected))) throw wrongAnswer(expected, body);
}
