import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Close } from '../protocol/close-codes.js';
import type { FallbackRoute } from './engine/fetch/fallback.js';
import type { HttpTransport } from './http/transport.js';
import type { Pipeline } from './pipeline/pipeline.js';
import { finishFanOuts } from './pubsub/topic-log.js';
import type { SocketTransport } from './socket/transport.js';
import { finishContinuations } from './support/continuations.js';

const POLL_INTERVAL = 5;
/** Closing a connection that has unread input resets it, which can cost the client the last bytes it was sent. */
const PARTING_TIME = 25;

/** Lets running work answer, then ends every socket and stream in the way that makes its client come back. */
export async function drain(
  pipeline: Pipeline,
  sockets: SocketTransport,
  http: HttpTransport,
  fallback: FallbackRoute | undefined,
  isLate: () => boolean,
): Promise<void> {
  const countClients = (): number =>
    sockets.connections.size + http.exchanges.size + (fallback?.calls.size ?? 0);
  async function until(done: () => boolean): Promise<void> {
    while (!done() && !isLate()) await sleep(POLL_INTERVAL);
  }

  const hadClients = countClients() > 0;
  sockets.draining = http.draining = true;
  if (fallback) fallback.draining = true;
  // Subscriptions go on meanwhile, so that they get what those mutations publish.
  await until(() => !pipeline.busy && !http.busy && !fallback?.busy);
  await nextTurn();
  finishFanOuts();
  finishContinuations();

  for (const connection of sockets.connections) connection.drain();
  for (const exchange of http.exchanges) exchange.operation?.drain();
  await until(() => countClients() === 0 && !pipeline.busy);

  for (const connection of sockets.connections) connection.close(Close.GoingAway, 'The server is closing.');
  if (hadClients) await sleep(PARTING_TIME);
  for (const { channel } of http.exchanges) channel?.destroy();
  for (const call of fallback?.calls ?? []) call.destroy();
}

/** Waits for work that never rejects, but not past the deadline. */
export async function finishInTime(work: Promise<void>, isLate: () => boolean): Promise<void> {
  const done = work.then(() => true);
  while (!(await Promise.race([done, sleep(POLL_INTERVAL, false)]))) if (isLate()) return;
}
