import type { Redis } from 'ioredis';
import type { DriverContext } from '../broker/remote/driver.js';
import { StoreClock } from '../broker/remote/store-clock.js';
import { ignore } from '../support/maybe-promise.js';
import { Connection } from './connection.js';
import { ControlStream } from './control-stream.js';
import type { Dialer } from './endpoint.js';
import { isReplyError, RedisUnavailableError } from './errors.js';
import { idOfChannel, type Names } from './names.js';
import { limitArguments, type RedisPartition } from './partition.js';
import { hideScriptArguments } from './script-arguments.js';
import { checkInfo, checkPermissions, checkScripts } from './server-checks.js';
import { ServerInfo } from './server-info.js';
import { Subscriber } from './subscriber.js';

const POLL_INTERVAL_MS = 1000;
const DEMOTED = 'the primary has become a replica';
/** A message on a topic's channel is `<epoch>:<offset>:<payload>`. */
const EVENT_HEADER = /^([0-9a-f]{16}):([1-9]\d{0,14}):/;
const MAX_EVENT_HEADER_BYTES = 33;

interface PrimaryOptions {
  readonly dialer: Dialer;
  readonly context: DriverContext;
  /** The names of any partition. The channels that a primary takes from them are the same for all. */
  readonly names: Names;
  /** Gives the partitions that are on this primary now. */
  readonly partitions: () => RedisPartition[];
}

/**
 * One Redis primary, over a connection for commands and another for subscriptions. No topic is heard there until the
 * control messages that the node missed have been applied.
 */
export class Primary {
  /** Set on a cluster. */
  readonly address: string | undefined;
  readonly commands: Connection<Redis>;
  readonly control: ControlStream;
  clock = new StoreClock();
  /** Names the Redis process that the command connection leads to. Empty if Redis does not tell. */
  runId = '';
  /** Whether that process may have taken keys from a disk or from a primary. */
  mayHaveStaleKeys = true;
  readonly #subscriber: Connection<Subscriber>;
  readonly #names: Names;
  readonly #context: DriverContext;
  readonly #partitions: () => RedisPartition[];
  readonly #pollTimer: NodeJS.Timeout;
  /** What INFO called the role when the command connection was made. */
  #role: string | undefined;
  #subscriberRunId = '';

  constructor({ dialer, context, names, partitions }: PrimaryOptions) {
    const { events, warn } = context;
    this.address = dialer.address;
    this.#names = names;
    this.#context = context;
    this.#partitions = partitions;
    this.commands = new Connection({
      role: 'command',
      dialer,
      warn,
      prepare: (client) => this.#prepareCommands(client),
      onUp: (isRetry) => {
        this.#makeSubscriberFollow(isRetry);
        void this.#readMissedControl();
        this.#reportRecovery();
      },
      onDown: (error) => {
        for (const partition of partitions()) events.unavailable(partition, error);
      },
    });
    this.#subscriber = new Connection({
      role: 'subscriber',
      dialer,
      warn,
      prepare: (client) => this.#prepareSubscriber(client),
      onUp: () => {
        this.#makeCommandsFollow();
        void this.#readMissedControl();
      },
      onDown: () => {
        this.control.markBehind();
        for (const partition of partitions()) events.allListeningEnded(partition);
      },
    });
    this.control = new ControlStream(this.commands, names, context);
    this.commands.open();
    this.#subscriber.open();
    this.#pollTimer = setInterval(() => this.#poll(), POLL_INTERVAL_MS);
  }

  get healthy(): boolean {
    return this.commands.isUp && this.#subscriber.isUp && this.control.isCurrent;
  }

  /** The keys in which this primary may keep control messages. */
  controlStreams(): string[] {
    return this.#partitions().map(({ names }) => names.controlStream);
  }

  async subscribe(channels: string[]): Promise<void> {
    this.#requireCurrentControl();
    const command = this.#names.isCluster ? 'ssubscribe' : 'subscribe';
    await this.#subscriber.run((subscriber) => subscriber.send(command, channels));
  }

  async unsubscribe(channels: string[]): Promise<void> {
    const command = this.#names.isCluster ? 'sunsubscribe' : 'unsubscribe';
    await this.#subscriber.run((subscriber) => subscriber.send(command, channels));
  }

  /** Resolves once every event and control message that Redis had sent by now has arrived. */
  async catchUp(): Promise<void> {
    this.#requireCurrentControl();
    await this.#subscriber.ping();
  }

  close(): void {
    clearInterval(this.#pollTimer);
    this.#subscriber.close();
    this.commands.close();
  }

  #poll(): void {
    this.commands.run((client) => this.#readClock(client)).catch(ignore);
    // On a cluster the slot map tells of a demotion.
    if (!this.#names.isCluster) this.commands.run((client) => this.#checkRole(client)).catch(ignore);
    void this.#readMissedControl();
  }

  /** A demoted primary keeps its connections, and a node that does not write would otherwise stay on it. */
  async #checkRole(client: Redis): Promise<void> {
    if (this.#role === undefined) {
      // This write changes nothing, but a replica answers it with READONLY.
      await client.del(this.#names.absentKey);
    } else {
      this.#refuseDemoted(new ServerInfo(await client.info('replication')));
    }
  }

  #refuseDemoted(info: ServerInfo): void {
    if (this.#role === 'master' && info.field('role') === 'slave') throw new Error(DEMOTED);
  }

  /** After a failover one address leads to another Redis, and the older of the two connections is then the wrong one. */
  #makeSubscriberFollow(isRetry: boolean): void {
    const mayDiffer = this.runId === '' ? isRetry : this.runId !== this.#subscriberRunId;
    if (this.#subscriber.isUp && mayDiffer)
      this.#subscriber.reconnect('commands may now go to another Redis');
  }

  #makeCommandsFollow(): void {
    const differs = this.runId !== this.#subscriberRunId;
    if (this.commands.isUp && differs) this.commands.reconnect('the subscriber has reached another Redis');
  }

  #requireCurrentControl(): void {
    if (!this.control.isCurrent) throw new RedisUnavailableError('this node is catching up');
  }

  async #readMissedControl(): Promise<void> {
    if (!this.#subscriber.isUp || !this.commands.isUp) return;
    const hasCaughtUp = await this.control.readMissed(() => this.controlStreams());
    if (hasCaughtUp) this.#reportRecovery();
  }

  #reportRecovery(): void {
    for (const partition of this.#partitions()) this.#context.events.recovered(partition);
  }

  async #readInfo(client: Redis): Promise<ServerInfo> {
    const info = await ServerInfo.read(client, this.#names.isCluster);
    checkInfo(info, this.#names.isCluster);
    this.#refuseDemoted(info);
    return info;
  }

  async #prepareCommands(client: Redis): Promise<Redis> {
    hideScriptArguments(client);
    const info = await this.#readInfo(client);
    await checkPermissions(client, this.#names);
    const partition = this.#partitions().at(0);
    if (partition) await checkScripts(client, partition.names);

    this.runId = info.runId;
    this.#role = info.field('role');
    this.mayHaveStaleKeys = info.mayHaveStaleKeys;
    if (this.runId === '') {
      const cause = info.isEmpty ? 'Redis refused INFO' : 'The INFO of this Redis has no run_id';
      const effect = 'a failover or a restart from an older snapshot may go unnoticed';
      this.#context.warnOnce({}, `${cause}, so ${effect}.`);
    }
    this.clock = new StoreClock();
    await this.#readClock(client);
    return client;
  }

  async #readClock(client: Redis): Promise<void> {
    const { clock } = this;
    const sentAt = performance.now();
    const [seconds, micros] = await client.time();
    clock.observe(Number(seconds) * 1e6 + Number(micros), sentAt, performance.now());
  }

  async #prepareSubscriber(client: Redis): Promise<Subscriber> {
    const info = await this.#readInfo(client);
    this.#subscriberRunId = info.runId;
    const subscriber = new Subscriber(client.stream, {
      onMessage: (channel, message) => this.#receive(channel, message),
      onShardUnsubscribe: (channel) => this.#context.events.listeningEnded(idOfChannel(channel)),
    });
    await subscriber.send('subscribe', [this.#names.controlChannel]);
    if (this.#context.history) await this.#announceLimits(subscriber);
    return subscriber;
  }

  /** Lets publishers that have history off keep events for this node. */
  async #announceLimits(subscriber: Subscriber): Promise<void> {
    const { history, warnOnce } = this.#context;
    // Redis lists plain and sharded channels apart. This channel is of the kind that topics are not, so it is found quickly.
    const command = this.#names.isCluster ? 'subscribe' : 'ssubscribe';
    try {
      await subscriber.send(command, [this.#names.limitsChannelPrefix + limitArguments(history).join('-')]);
    } catch (error) {
      if (!isReplyError(error)) throw error;
      const reason = error.message;
      warnOnce({ reason }, 'Redis refused a channel, so give "history" to processes that only publish too.');
    }
  }

  #receive(channel: string, message: Buffer): void {
    if (channel === this.#names.controlChannel) return this.control.receive(message);
    const { events, warn } = this.#context;
    const id = idOfChannel(channel);
    const match = EVENT_HEADER.exec(message.toString('latin1', 0, MAX_EVENT_HEADER_BYTES));
    if (match) {
      const [header, epoch, offset] = match;
      events.event(id, { epoch, offset: Number(offset), payload: message.subarray(header.length) });
    } else {
      warn({ topic: id }, 'Ignored a message on a Redis channel that is not a numbered event.');
    }
  }
}
