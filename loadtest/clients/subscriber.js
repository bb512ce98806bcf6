import { checkNext } from './check.js';
import { SocketClient } from './websocket.js';

const holds = (bytes, at, part) => part.compare(bytes, at, at + part.length) === 0;

/** A socket with one subscription, which checks each delivery byte for byte. */
export class Subscriber extends SocketClient {
  /** The sequence number of the event that must come next; unknown until the first. */
  position;
  #id;
  #before;
  #after;

  async subscribe(id, payload) {
    this.#id = id;
    // A server reads a socket's messages in order, so the pong says that it has seen the subscription.
    const pong = this.expect('pong');
    this.send({ id, type: 'subscribe', payload });
    this.send({ type: 'ping' });
    await pong;
  }

  /** Throws unless the message is the next event of `answers`, a Map from sequence numbers to payloads. */
  accept(bytes, start, end, answers) {
    if (!this.#matches(bytes, start, end, answers.get(this.position))) {
      this.#learnEnvelope(bytes.toString('utf8', start, end), answers);
    }
    this.position++;
  }

  #matches(bytes, start, end, payload) {
    if (!payload || end - start !== this.#before.length + payload.length + this.#after.length) return false;
    return (
      holds(bytes, start, this.#before) &&
      holds(bytes, start + this.#before.length, payload) &&
      this.#after.every((byte, index) => bytes[end - this.#after.length + index] === byte)
    );
  }

  // Servers order the envelope's keys differently. One parsed message shows what surrounds the payload.
  #learnEnvelope(text, answers) {
    this.position ??= Number(/"sequence":(\d+)/.exec(text)?.[1]);
    const payload = answers.get(this.position)?.toString() ?? 'nothing, as no event is due';
    checkNext(text, this.#id, payload);
    const [before, after = ''] = text.split(payload);
    this.#before = Buffer.from(before);
    this.#after = Buffer.from(after);
  }
}
