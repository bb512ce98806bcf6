// A primary with no workers of its own, for tests whose brokers are all in the test's process. Each connection to its
// socket is one worker's pipe, and begins with a byte that says which store it is for.
import { createServer } from 'node:net';
import { Store } from '../../lib/cluster/store.js';
import { WorkerLink } from '../../lib/cluster/worker-link.js';

const stores = [];
createServer((socket) => {
  socket.once('readable', () => {
    const [number] = socket.read(1);
    new WorkerLink(socket, (stores[number] ??= new Store()));
  });
}).listen(process.argv[2], () => process.send('listening'));
process.on('disconnect', () => process.exit());
