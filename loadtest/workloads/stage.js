import { randomBytes } from 'node:crypto';
import { Audience } from '../clients/audience.js';
import { startRedis } from '../process/redis.js';
import { ServerProcess } from '../process/server-process.js';
import { serverModule } from '../servers/index.js';
import { sum } from '../statistics.js';

const SLICE_MS = 150;
const TURN_MS = 100;
const STEADY_SLICES = 5;
const IMPROVEMENT = 0.95;
// V8 optimizes by call counts. Below this, a large server's cost can rest for a while and then halve.
const MIN_WARM_UNITS = 5000;

/** One server, with whatever the workloads of a scene have opened to it. */
export class Stage {
  nodes = [];
  /** Where to write a profile of the next measured window, if anywhere. */
  profilePath;
  secret;
  #unitsDone = 0;
  #redis;
  #connections = [];
  #audience;
  #audienceField;

  /** `settings` holds `core`, `windowMs` and `maxWarmUpMs`. */
  constructor(server, settings, turns) {
    this.server = server;
    this.turns = turns;
    this.settings = settings;
  }

  get port() {
    return this.nodes[0].port;
  }

  async start({ tokens, loaders, live, redis }) {
    if (tokens) this.secret = randomBytes(32).toString('hex');
    if (redis) this.#redis = await startRedis();
    const options = { secret: this.secret, loaders, live, redisUrl: this.#redis?.url };
    this.nodes = Array.from({ length: redis ? 2 : 1 }, () => new ServerProcess(this.settings));
    await Promise.all(this.nodes.map((node) => node.start(serverModule(this.server), options)));
  }

  /** Opens connections in place of those opened before. */
  connect(Client, count) {
    this.#disconnect();
    return (this.#connections = Array.from({ length: count }, () => new Client(this.port)));
  }

  /** The audience of a field, kept from the last workload if it is the same and grown if it is smaller. */
  async audience(field, size, initPayload) {
    if (this.#audienceField !== field || this.#audience.size > size) {
      this.#disconnect();
      this.#audience = new Audience(this.nodes, field);
      this.#audienceField = field;
    }
    if (this.#audience.size < size) await this.#audience.join(size - this.#audience.size, initPayload);
    return this.#audience;
  }

  /**
   * Warms up, then gives the server's CPU time in µs per unit of work.
   * `drive(deadline)` works until then, waits for every answer and resolves to the units done.
   */
  async cpuPerUnit(drive) {
    await this.warmUp(drive);
    // A server that idles while the others warm up loses optimized code to V8's collector, so one window is dropped.
    await this.#window(drive);
    return this.profiled(() => this.#window(drive));
  }

  async profiled(measure) {
    if (!this.profilePath) return measure();
    await this.nodes[0].call('startProfile');
    const result = await measure();
    await this.nodes[0].call('stopProfile', this.profilePath);
    return result;
  }

  async stop() {
    this.#disconnect();
    await Promise.all(this.nodes.map((node) => node.stop()));
    await this.#redis?.stop();
  }

  /** Servers take very different times to be optimized, so this goes on until the cost has stopped falling. */
  async warmUp(drive) {
    const deadline = performance.now() + this.settings.maxWarmUpMs;
    let best = Infinity;
    for (let steady = 0; steady < STEADY_SLICES && performance.now() < deadline;) {
      const { cpu, units } = await this.#sample(drive, SLICE_MS);
      const cost = cpu / units;
      steady = cost < best * IMPROVEMENT || this.#unitsDone < MIN_WARM_UNITS ? 0 : steady + 1;
      best = Math.min(best, cost);
    }
  }

  /** A machine's speed changes from second to second, so the servers that are compared take short turns. */
  async #window(drive) {
    const total = { cpu: 0, units: 0, ms: 0 };
    while (total.ms < this.settings.windowMs) {
      await this.turns.pass();
      const sample = await this.#sample(drive, TURN_MS);
      for (const key in total) total[key] += sample[key];
    }
    return total.cpu / total.units;
  }

  async #sample(drive, duration) {
    const before = await this.#cpu();
    const start = performance.now();
    const units = await drive(start + duration);
    const ms = performance.now() - start;
    this.#unitsDone += units;
    return { cpu: (await this.#cpu()) - before, units, ms };
  }

  async #cpu() {
    return sum(await Promise.all(this.nodes.map((node) => node.call('cpuMicroseconds'))));
  }

  #disconnect() {
    for (const connection of this.#connections.splice(0)) connection.close();
    this.#audience?.close();
    this.#audienceField = undefined;
  }
}
