import { setTimeout as sleep } from 'node:timers/promises';
import { SignJWT } from 'jose';
import { operationId, subscriptionTo } from '../app/operations.js';
import { ROLE } from '../app/schema.js';
import { Subscriber } from '../clients/subscriber.js';
import { SocketClient } from '../clients/websocket.js';
import { quantile } from '../statistics.js';

const BASELINE_SOCKETS = 100;

// One tick at a time: a server that fell behind would join ticks, and look cheaper for it.
export const deliverTicks = (audience, eventsPerTick) => async (deadline) => {
  let deliveries = 0;
  do {
    audience.publish(eventsPerTick);
    await audience.delivered();
    deliveries += eventsPerTick * audience.size;
  } while (performance.now() < deadline);
  return deliveries;
};

/** Only Molinillo knows @shared. For the others the two fields are the same work. */
const audienceOf = (stage, subscribers, shared) =>
  stage.audience(shared || !stage.server.startsWith('molinillo') ? 'shared' : 'unshared', subscribers);

export const fanOut =
  ({ subscribers, eventsPerTick = 1, shared = true }) =>
  async (stage) => {
    const audience = await audienceOf(stage, subscribers, shared);
    return [await stage.cpuPerUnit(deliverTicks(audience, eventsPerTick))];
  };

/** Each change gives a new result, and the readers answer the pings that pace it. */
export const liveQuery =
  ({ subscribers }) =>
  async (stage) => [await stage.cpuPerUnit(deliverTicks(await stage.audience('live', subscribers), 1))];

/** A socket opens, is acknowledged, subscribes, sees by a pong that it was read, and is reset. */
export const connectAndSubscribe =
  ({ concurrency }) =>
  async (stage) => {
    let visits = 0;
    async function visitUntil(deadline) {
      do {
        const subscriber = new Subscriber(stage.port);
        await subscriber.open();
        await subscriber.subscribe(operationId(visits++), subscriptionTo('shared'));
        subscriber.close();
      } while (performance.now() < deadline);
    }
    // One who stays keeps the topic open, as in a busy room, and shows that such a subscription gets events.
    await stage.audience('shared', 1);
    const cost = await stage.cpuPerUnit(async (deadline) => {
      const before = visits;
      await Promise.all(Array.from({ length: concurrency }, () => visitUntil(deadline)));
      return visits - before;
    });
    return [cost];
  };

async function credentials(secret, index, roles) {
  const token = new SignJWT({ roles }).setProtectedHeader({ alg: 'HS256' }).setSubject(`user-${index}`);
  return { token: await token.setExpirationTime('1h').sign(Buffer.from(secret)) };
}

async function checkRoleIsEnforced(stage) {
  const [outsider] = stage.connect(SocketClient, 1);
  await outsider.open(await credentials(stage.secret, 'outsider', ['guest']));
  const reply = outsider.expect('error', 'next');
  outsider.send({ id: operationId(0), type: 'subscribe', payload: subscriptionTo('guarded') });
  const { type, payload } = await reply;
  if (type === 'next' && !payload.errors) throw new Error('A user without the role was let in');
}

export const guardedFanOut =
  ({ subscribers }) =>
  async (stage) => {
    await checkRoleIsEnforced(stage);
    const audience = await stage.audience('guarded', subscribers, (index) =>
      credentials(stage.secret, index, [ROLE]),
    );
    return [await stage.cpuPerUnit(deliverTicks(audience, 1))];
  };

async function delaysAtRate(audience, eventsPerSecond, duration) {
  const publishedAt = new Map();
  const delays = [];
  audience.onDelivery = (sequence) => delays.push(performance.now() - publishedAt.get(sequence));
  const start = performance.now();
  // The schedule never waits for deliveries, so a stall counts against every event that it holds up.
  for (let offset = 0; offset < duration; offset += 1000 / eventsPerSecond) {
    await sleep(Math.max(0, start + offset - performance.now()));
    publishedAt.set(audience.published, performance.now());
    audience.publish(1);
  }
  await audience.delivered();
  audience.onDelivery = undefined;
  return delays;
}

/** From the order to publish, which crosses a pipe to the server, until the client has read the event. */
export const latency =
  ({ subscribers, eventsPerSecond }) =>
  async (stage) => {
    const audience = await stage.audience('shared', subscribers);
    await stage.warmUp(deliverTicks(audience, 1));
    const delays = await stage.profiled(() =>
      delaysAtRate(audience, eventsPerSecond, stage.settings.windowMs),
    );
    return [quantile(delays, 0.5), quantile(delays, 0.99)];
  };

export const idleMemory =
  ({ subscribers }) =>
  async (stage) => {
    const residentWith = async (size) => {
      await stage.audience('shared', size);
      return (await stage.nodes[0].call('memoryAfterGc')).rss;
    };
    // The first sockets pay for code and caches that the rest share.
    const before = await residentWith(BASELINE_SOCKETS);
    const after = await residentWith(subscribers);
    return [(after - before) / (subscribers - BASELINE_SOCKETS) / 1024];
  };
