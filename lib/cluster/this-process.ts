// The store and the link that this process has. Each is made on first use, since a module that calls `clusterBroker`
// is usually loaded before `runCluster` is called, and in the primary as well as in the workers.
import cluster from 'node:cluster';
import { Socket } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { detached } from '../support/detached.js';
import { PrimaryLink } from './primary-link.js';
import { PIPE_VARIABLE, PROTOCOL_VERSION } from './protocol.js';
import { Store } from './store.js';
import { WorkerLink } from './worker-link.js';

let store: Store | undefined;
let link: PrimaryLink | undefined;

/** Only the primary has one. */
export function ownStore(): Store {
  store ??= new Store();
  return store;
}

export function linkToPrimary(): PrimaryLink {
  link ??= detached(() => new PrimaryLink(cluster.isPrimary ? connectInMemory(ownStore()) : openPipe()));
  return link;
}

function connectInMemory(to: Store): Duplex {
  const calls = new PassThrough();
  const answers = new PassThrough();
  new WorkerLink(Duplex.from({ readable: calls, writable: answers }), to);
  return Duplex.from({ readable: answers, writable: calls });
}

function openPipe(): Duplex {
  const [version, fd] = process.env[PIPE_VARIABLE]?.split(':').map(Number) ?? [];
  if (version === undefined) {
    throw new Error(
      'This process is a worker of node:cluster that runCluster did not start, as in the cluster mode of PM2. ' +
        'Start a single process and let runCluster fork it, or use another broker and no runCluster.',
    );
  }
  if (version !== PROTOCOL_VERSION) {
    throw new Error(
      `The primary speaks version ${version} of the cluster's protocol, and this worker version ` +
        `${PROTOCOL_VERSION}. Restart the whole cluster after an upgrade.`,
    );
  }
  // The worker's own children do not inherit the pipe, so they must not be told of it.
  delete process.env[PIPE_VARIABLE];
  // The channel of node:cluster keeps the worker alive for as long as it should live.
  return new Socket({ fd, readable: true, writable: true }).unref();
}
