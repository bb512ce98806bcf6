import { randomBytes } from 'node:crypto';
import { Connection, HOST } from './connection.js';
import { readHead } from './http.js';

const FINAL = 0x80;
const MASKED = 0x80;
const CONTINUATION = 0;
const TEXT = 1;
const CLOSE = 8;
const PING = 9;
const PONG = 10;

// The mask is left at zero. That spares the load the work, and a server unmasks all the same.
function encodeFrame(opcode, payload) {
  const { length } = payload;
  const lengthBytes = length < 126 ? 0 : length < 65_536 ? 2 : 8;
  const headLength = 6 + lengthBytes;
  const frame = Buffer.allocUnsafe(headLength + length).fill(0, 0, headLength);
  frame[0] = FINAL | opcode;
  frame[1] = MASKED | (lengthBytes === 0 ? length : lengthBytes === 2 ? 126 : 127);
  if (lengthBytes === 2) frame.writeUInt16BE(length, 2);
  if (lengthBytes === 8) frame.writeUInt32BE(length, 6);
  payload.copy(frame, headLength);
  return frame;
}

/** Just enough of a graphql-transport-ws client: uncompressed text messages. */
export class SocketClient extends Connection {
  /** `(bytes, start, end)`, a range so that a delivery allocates nothing. */
  onMessage = () => {};
  #onUpgrade;
  #fragments;

  constructor(port) {
    super(port);
    this.port = port;
  }

  /** Upgrades, and resolves once the server has acknowledged `connection_init`. */
  async open(payload) {
    const acknowledged = this.expect('connection_ack');
    this.#onUpgrade = () => this.send({ type: 'connection_init', payload });
    this.write(
      `GET /graphql HTTP/1.1\r\nHost: ${HOST}:${this.port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
        `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${randomBytes(16).toString('base64')}\r\n` +
        'Sec-WebSocket-Protocol: graphql-transport-ws\r\n\r\n',
    );
    await acknowledged;
  }

  send(message) {
    this.sendText(JSON.stringify(message));
  }

  sendText(text) {
    this.write(encodeFrame(TEXT, Buffer.from(text)));
  }

  /** Begins a normal closure, code 1000. */
  sendClose() {
    this.write(encodeFrame(CLOSE, Buffer.of(0x03, 0xe8)));
  }

  /** Resolves to the next message, which must be of one of these types. Replaces both handlers. */
  expect(...types) {
    return new Promise((resolve, reject) => {
      this.onError = reject;
      this.onMessage = (bytes, start, end) => {
        const text = bytes.toString('utf8', start, end);
        const message = JSON.parse(text);
        if (!types.includes(message.type)) throw new Error(`Expected ${types.join(' or ')}, got ${text}`);
        resolve(message);
      };
    });
  }

  parse(bytes) {
    let at = 0;
    if (this.#onUpgrade) {
      const head = readHead(bytes);
      if (!head) return 0;
      if (head.status !== 101) throw new Error(`The upgrade was refused with ${head.status}`);
      this.#onUpgrade();
      this.#onUpgrade = undefined;
      at = head.length;
    }
    while (at + 2 <= bytes.length) {
      let length = bytes[at + 1];
      const start = at + (length < 126 ? 2 : length === 126 ? 4 : 10);
      if (start > bytes.length) break;
      if (length >= 126) length = length === 126 ? bytes.readUInt16BE(at + 2) : bytes.readUInt32BE(at + 6);
      if (start + length > bytes.length) break;
      if (bytes[at] === (FINAL | TEXT)) this.onMessage(bytes, start, start + length);
      else if ((bytes[at] & ~FINAL) <= TEXT) this.#join(bytes[at], bytes.subarray(start, start + length));
      else this.#control(bytes[at], bytes.subarray(start, start + length));
      at = start + length;
    }
    return at;
  }

  #join(firstByte, payload) {
    if (firstByte === TEXT) this.#fragments = [];
    this.#fragments.push(Buffer.from(payload));
    if (firstByte !== (FINAL | CONTINUATION)) return;
    const message = Buffer.concat(this.#fragments);
    this.#fragments = undefined;
    this.onMessage(message, 0, message.length);
  }

  #control(firstByte, payload) {
    if (firstByte === (FINAL | PING)) return this.write(encodeFrame(PONG, payload));
    if (firstByte !== (FINAL | CLOSE)) throw new Error(`Unexpected frame 0x${firstByte.toString(16)}`);
    const code = payload.length >= 2 ? payload.readUInt16BE(0) : 1005;
    throw Object.assign(new Error(`Closed with ${code} ${payload.subarray(2)}`), { code });
  }
}
