import { createHmac, randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SocketClient } from '../clients/websocket.js';
import { BOARDS } from './boards.js';
import { BoardView, PresenceView } from './views.js';

export const SECRET = randomBytes(32).toString('hex');
export const ROOMS = Array.from({ length: 100 }, (_, index) => `room${index}`);

const pick = (items) => items[randomInt(items.length)];
const base64 = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

function sign(claims) {
  const body = `${base64({ alg: 'HS256' })}.${base64(claims)}`;
  return `${body}.${createHmac('sha256', SECRET).update(body).digest('base64url')}`;
}

let users = 0;

/** How many live results of each kind have been checked. */
export const tally = { 'live queries': { whole: 0, patches: 0 }, presence: { whole: 0, patches: 0 } };

/** A signed-in socket that checks the order and the viewer of every event. */
export class Member extends SocketClient {
  /** By id: the `topic`, and the `last` sequence number that came. */
  subscriptions = new Map();
  /** By id: a live query or a presence. */
  views = new Map();
  /** Resolves to the error that the connection ended with. */
  ended;
  #user = `user${users++}`;
  #nextId = 0;
  #pongs = [];

  async join(claims) {
    await this.open({ token: sign({ sub: this.#user, ...claims }) });
    this.ended = new Promise((resolve) => (this.onError = resolve));
    this.onMessage = (bytes, start, end) => this.#receive(JSON.parse(bytes.toString('utf8', start, end)));
  }

  /** One in four is executed for this viewer alone. */
  subscribe(topic = pick(ROOMS), own = randomInt(4) === 0) {
    const id = String(this.#nextId++);
    const field = own
      ? 'own(topic: $topic) { sequence viewer }'
      : 'shared(topic: $topic) { sequence padding }';
    const query = `subscription ($topic: ID!) { event: ${field} }`;
    this.subscriptions.set(id, { topic, own, last: undefined });
    this.send({ id, type: 'subscribe', payload: { query, variables: { topic } } });
    return id;
  }

  /** Opens a live query of a board, and is present there. */
  watch(board = pick(BOARDS)) {
    for (const View of [BoardView, PresenceView]) {
      const id = String(this.#nextId++);
      const view = new View(board, this.#user, tally);
      this.views.set(id, view);
      this.send({ id, type: 'subscribe', payload: view.request });
    }
  }

  unsubscribe(id) {
    this.views.delete(id);
    this.subscriptions.delete(id);
    this.send({ id, type: 'complete' });
  }

  /** Resolves once the server has dealt with all that was sent, and all its answers have come. */
  async roundTrip() {
    const pong = new Promise((resolve) => this.#pongs.push(resolve));
    this.send({ type: 'ping' });
    const error = await Promise.race([pong, this.ended]);
    if (error) throw error;
  }

  async expectClose(...codes) {
    const error = await this.ended;
    if (!codes.includes(error.code)) throw new Error(`Expected ${codes.join(' or ')}: ${error.message}`);
  }

  #receive({ id, type, payload }) {
    if (type === 'pong') return this.#pongs.shift()();
    const view = this.views.get(id);
    if (view) {
      if (type !== 'next' || payload.errors)
        throw new Error(`Expected a result, got ${type} ${JSON.stringify(payload)}`);
      return view.receive(payload);
    }
    const subscription = this.subscriptions.get(id);
    // It was on its way when we unsubscribed.
    if (!subscription) return;
    const event = type === 'next' && !payload.errors && payload.data.event;
    if (!event) throw new Error(`Expected an event, got ${type} ${JSON.stringify(payload)}`);
    if (subscription.last !== undefined && event.sequence !== subscription.last + 1)
      throw new Error('A sequence has a gap or a repeat');
    if (subscription.own && event.viewer !== this.#user) throw new Error("An event has another's viewer");
    subscription.last = event.sequence;
  }
}

const MALFORMED = ['{', 'null', '[]', '{"type":"subscribe"}', '{"type":"nonsense"}', '['.repeat(100_000)];

/** What short-lived clients do, and how many of each begin in a second. Each throws if the server misbehaves. */
export const VISITS = {
  polite: {
    rate: 20,
    async run(member) {
      await member.join();
      member.subscribe();
      member.watch();
      await sleep(randomInt(3000));
      await member.roundTrip();
      member.sendClose();
      await member.expectClose(1000);
    },
  },
  reset: {
    rate: 20,
    async run(member) {
      const subscribed = member.join().then(() => {
        member.subscribe();
        member.watch();
      });
      // Some leave in the middle of the handshake.
      await Promise.race([subscribed, sleep(randomInt(10))]);
      await sleep(pick([0, 1000]));
    },
  },
  expiring: {
    rate: 5,
    async run(member) {
      const exp = Math.ceil(Date.now() / 1000) + 5;
      await member.join({ exp });
      member.subscribe();
      member.watch();
      await member.expectClose(4403);
      if (Date.now() < exp * 1000 - 50) throw new Error('A token expired early');
    },
  },
  malformed: {
    rate: 5,
    async run(member) {
      await member.join();
      member.subscribe();
      member.sendText(pick(MALFORMED));
      await member.expectClose(4400);
    },
  },
  stalled: {
    rate: 0.2,
    async run(member, { whilePublished }) {
      await member.join();
      member.subscribe('flood', false);
      member.watch();
      await member.roundTrip();
      member.pause();
      // 16 MiB: more than maxBufferedBytes and the kernel's buffers hold.
      await whilePublished(256);
      member.resume();
      // The server does not wait long for a close frame to be read.
      await member.expectClose(1013, 'ECONNRESET', 'EPIPE', 'EOF');
    },
  },
};
