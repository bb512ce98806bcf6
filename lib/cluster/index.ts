import cluster from 'node:cluster';
import type { Broker } from '../broker/broker.js';
import { brokerOver } from './driver.js';
import { type ClusterOptions, type StartWorker, toClusterSettings } from './options.js';
import { Supervisor } from './supervisor.js';
import { linkToPrimary, ownStore } from './this-process.js';
import { runWorker } from './worker.js';

export type { ClusterOptions, ClusterService } from './options.js';

let hasRun = false;

/**
 * Runs this program again in several worker processes, and calls `start` in each. The workers share their ports, one
 * that ends is replaced, and SIGTERM or SIGINT closes what `start` returned and ends the cluster.
 *
 * In the primary it resolves once all workers have started, and rejects with the error of one that cannot. In a worker
 * it resolves once `start` has.
 */
export async function runCluster(start: StartWorker, options: ClusterOptions = {}): Promise<void> {
  if (typeof start !== 'function') {
    throw new TypeError('runCluster takes a function that starts a server and returns it.');
  }
  const settings = toClusterSettings(options);
  if (hasRun)
    throw new Error('runCluster can be called once in a program. Start all servers in its function.');
  hasRun = true;
  if (cluster.isWorker) return runWorker(start, settings, linkToPrimary());
  if ((cluster.settings.exec ?? process.argv[1]) === undefined) {
    throw new Error('runCluster needs a program in a file, which each worker runs again.');
  }
  return new Supervisor(settings, ownStore()).start();
}

/**
 * Joins the processes of `runCluster`, with the primary as the store of events and history. It works in the primary
 * too. In a program that runs no cluster, it serves that one process.
 */
export function clusterBroker(...none: []): Broker {
  if ((none as unknown[]).some((argument) => argument !== undefined)) {
    throw new TypeError('clusterBroker takes no options. Give "history" to createPubSub.');
  }
  return brokerOver(linkToPrimary());
}
