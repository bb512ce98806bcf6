import { inspect } from 'node:util';
import { type ReservePort, sharePortsThrough } from '../engine/shared-ports.js';
import type { ClusterService, ClusterSettings, StartWorker } from './options.js';
import type { PrimaryLink } from './primary-link.js';
import { exitSoon, STOP_SIGNALS } from './shutdown.js';

/** A worker's life. If the primary dies, `node:cluster` ends this process. */
export async function runWorker(
  start: StartWorker,
  settings: ClusterSettings,
  link: PrimaryLink,
): Promise<void> {
  // A signal to the whole process group comes twice, since the primary passes its own on. So the handlers stay.
  const signalled = new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
  });
  sharePortsThrough(portsOfPrimary(link));

  const service = await startService(start).catch((error: unknown) => exitWith(error, link));
  link.notify('started');
  void signalled.then(() => closeService(service, settings));
}

function portsOfPrimary(link: PrimaryLink): ReservePort {
  let freePortsAsked = 0;
  return (host, port, reusePort) => {
    const ordinal = port === 0 ? freePortsAsked : 0;
    if (port === 0) freePortsAsked++;
    return link.call('reservePort', { host, port, reusePort, ordinal });
  };
}

async function startService(start: StartWorker): Promise<ClusterService> {
  const service = (await start()) as Partial<ClusterService> | undefined;
  if (typeof service?.close === 'function') return service as ClusterService;
  throw new TypeError('The function given to runCluster must return the server, or an object with "close".');
}

/** The primary reports the error, so that it is printed once and not by every worker. */
async function exitWith(error: unknown, link: PrimaryLink): Promise<never> {
  const printed = inspect(error);
  const message = error instanceof Error ? error.message : printed;
  await link.call('failed', { message, printed }).catch(() => console.error(printed));
  process.exit(1);
}

async function closeService(
  service: ClusterService,
  { drainTimeout, logger }: ClusterSettings,
): Promise<void> {
  try {
    await service.close({ timeout: drainTimeout });
  } catch (err) {
    logger.error({ err, pid: process.pid }, 'A worker could not close.');
    process.exitCode = 1;
  }
  process.channel?.unref();
  exitSoon();
}
