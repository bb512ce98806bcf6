import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** `requests` go from the client to the server, and `replies` come back. */
type Direction = 'requests' | 'replies';
type Mode = 'pass' | 'hold' | 'swallow';

const BOTH: Direction[] = ['requests', 'replies'];
const OPENING_BYTES = 4096;

/** One direction of one connection. */
class Lane {
  mode: Mode = 'pass';
  readonly held: Buffer[] = [];
  bytesPerSecond = Infinity;
  readonly #to: Socket;
  #ended = false;

  constructor(from: Socket, to: Socket) {
    this.#to = to;
    from.setNoDelay(true);
    from.on('data', (chunk: Buffer) => {
      if (this.mode === 'pass') to.write(chunk);
      else if (this.mode === 'hold') this.held.push(chunk);
      if (this.bytesPerSecond === Infinity) return;
      from.pause();
      setTimeout(() => from.resume(), (chunk.length / this.bytesPerSecond) * 1000);
    });
    // A reset is followed by 'close', which passes it on.
    from.on('error', () => {});
    from.on('close', () => {
      this.#ended = true;
      if (this.mode === 'pass') to.end();
    });
  }

  set(mode: Mode) {
    this.mode = mode;
    if (mode !== 'pass') return;
    for (const chunk of this.held.splice(0)) this.#to.write(chunk);
    if (this.#ended) this.#to.end();
  }
}

class ProxiedConnection {
  /** The first bytes that the client sent, by which a test can tell connections apart. */
  opening = '';
  readonly #sockets: Socket[];
  readonly #lanes: Record<Direction, Lane>;

  constructor(client: Socket, server: Socket) {
    this.#sockets = [client, server];
    this.#lanes = { requests: new Lane(client, server), replies: new Lane(server, client) };
    client.on('data', (chunk: Buffer) => {
      if (this.opening.length < OPENING_BYTES) this.opening += chunk.toString('latin1', 0, OPENING_BYTES);
    });
  }

  /** Keeps traffic back until `release`. */
  hold(direction?: Direction) {
    this.#set('hold', direction);
  }

  /** Drops traffic, and closes nothing. */
  swallow(direction?: Direction) {
    this.#set('swallow', direction);
  }

  /** Lets traffic pass no faster than this, and holds its sender back. */
  slow(direction: Direction, bytesPerSecond: number) {
    this.#lanes[direction].bytesPerSecond = bytesPerSecond;
  }

  /** Sends on what was held, and lets traffic pass again. */
  release(direction?: Direction) {
    this.#set('pass', direction);
  }

  /** What is being held, as text. */
  held(direction: Direction): string {
    return Buffer.concat(this.#lanes[direction].held).toString('latin1');
  }

  /** Changes what is being held. */
  rewrite(direction: Direction, change: (text: string) => string) {
    const text = change(this.held(direction));
    this.#lanes[direction].held.splice(0, Infinity, Buffer.from(text, 'latin1'));
  }

  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  #set(mode: Mode, direction?: Direction) {
    for (const each of direction ? [direction] : BOTH) this.#lanes[each].set(mode);
  }
}

interface TcpProxy {
  readonly port: number;
  /** The connections whose client is still there, oldest first. */
  readonly connections: ProxiedConnection[];
  /** How many connections have been refused. */
  readonly refused: number;
  /** Closes every open connection. New ones are still accepted. */
  cut(): void;
  /** Resets each new connection until `release`. Open ones are left alone. */
  refuse(): void;
  /** Holds traffic on open and new connections until `release`. */
  hold(direction?: Direction): void;
  /** Drops traffic on open and new connections until `release`, and closes nothing. */
  swallow(direction?: Direction): void;
  /** Ends `refuse`, `hold` and `swallow`. */
  release(): void;
  /** Sends new connections to another port, as a DNS name does after a failover. Open ones are left alone. */
  retarget(port: number): void;
  close(): Promise<void>;
}

/** Starts a proxy on a free loopback port, in front of the loopback port `target`. */
export async function startProxy(target: number): Promise<TcpProxy> {
  const all: ProxiedConnection[] = [];
  const open = new Set<ProxiedConnection>();
  let faults: ((connection: ProxiedConnection) => void)[] = [];
  let refusing = false;
  let refused = 0;

  const server = createServer((client) => {
    if (refusing) {
      refused++;
      client.resetAndDestroy();
      return;
    }
    const connection = new ProxiedConnection(client, connect(target, '127.0.0.1'));
    all.push(connection);
    open.add(connection);
    client.on('close', () => open.delete(connection));
    for (const fault of faults) fault(connection);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  function inject(fault: (connection: ProxiedConnection) => void) {
    faults.push(fault);
    open.forEach(fault);
  }

  function cut() {
    open.clear();
    for (const connection of all.splice(0)) connection.cut();
  }

  return {
    port: (server.address() as AddressInfo).port,
    get connections() {
      return [...open];
    },
    get refused() {
      return refused;
    },
    cut,
    refuse: () => void (refusing = true),
    hold: (direction) => inject((connection) => connection.hold(direction)),
    swallow: (direction) => inject((connection) => connection.swallow(direction)),
    release() {
      refusing = false;
      faults = [];
      for (const connection of all) connection.release();
    },
    retarget(port) {
      target = port;
    },
    async close() {
      cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
