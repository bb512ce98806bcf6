import WebSocket from 'ws';
import { createClient } from '../../dist/lib/client/index.js';
import { LiveShelf, SHELVES } from './counters.js';
import { ROOMS, USERS } from './publisher.js';
import { Watch } from './watch.js';

export const TOKEN_LIFETIME = 2000;

/** A `molinillo/client` with a subscription of every kind, which connects to any node that runs. */
export class Reader {
  user;
  /** Whether it connects past the proxies, which would read for it while it stalls. */
  isDirect;
  /** Goes into the next token. */
  rights = 0;
  /** While false, no token is issued. */
  getsTokens = true;
  socket;
  watches;
  liveShelf;
  #client;

  constructor(index, { nodes, ledgers, random, tally, hasLiveQuery }) {
    const user = (this.user = USERS[index % USERS.length]);
    const name = `client ${index + 1} (${user})`;
    const room = (shift) => ROOMS[(index + shift) % ROOMS.length];
    const watch = (field, topics, showsViewer) =>
      new Watch(
        { name, user, field, ledgers: topics.map((topic) => ledgers.get(topic)), showsViewer },
        tally,
      );
    this.isDirect = index < USERS.length;
    this.watches = [
      watch('log', [ROOMS[0]]),
      watch('log', [ROOMS[1]], true),
      watch('log', [room(0), room(1), room(2)]),
      watch('inbox', ['inbox']),
      watch('own', [`own-${user}`], true),
      watch('latest', [room(1)]),
      watch('snapshot', [room(2)], true),
      watch('live', [ROOMS[2 + (index % 2)]]),
    ];

    const adopt = (socket) => (this.socket = socket);
    this.#client = createClient({
      url: () => {
        const node = random.pick(nodes);
        return `ws://127.0.0.1:${this.isDirect ? node.port : node.front.port}/graphql`;
      },
      webSocketImpl: class extends WebSocket {
        constructor(...args) {
          super(...args);
          adopt(this);
        }
      },
      encoding: index % 3 === 0 ? 'msgpack' : 'json',
      token: () => {
        if (!this.getsTokens) throw new Error('The identity provider is down.');
        return `${user}.${this.rights}.${Date.now() + TOKEN_LIFETIME}`;
      },
      retryWait: () => new Promise((resolve) => setTimeout(resolve, random.between(50, 300))),
      onLive: (payload) => this.watches.find((each) => each.payload === payload)?.onLive(),
      onGap: ({ query }) => tally.find('unexpected', `${name} could not resume ${query}`),
      on: {
        closed: ({ code }) => tally.count('Sockets closed with', code),
        pong: (isReceived, payload) => isReceived && payload?.expiresAt && tally.count('Tokens', 'refreshed'),
      },
    });
    for (const each of this.watches) each.start(this.#client);
    if (!hasLiveQuery) return;
    this.liveShelf = new LiveShelf(name, SHELVES[index % SHELVES.length], tally);
    this.liveShelf.start(this.#client);
  }

  stop() {
    return this.#client.dispose();
  }
}
