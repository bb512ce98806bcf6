import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';

/** Leaves topics whose names alone are three times the heap, under a history that would allow them all. */
const PROGRAM = `
  import { getHeapStatistics } from 'node:v8';
  import { memoryBroker } from '${import.meta.resolve('../../lib/broker/memory-broker.js')}';

  const broker = memoryBroker();
  broker.open({ history: { size: 10, ttl: 600_000, maxBytes: 2 ** 40 } });
  const nameOf = (n) => String(n).padEnd(5000, 'ñ€');
  const epochs = [];
  for (let n = 0; n < 20_000; n++) {
    broker.subscribe(nameOf(n), { start: ({ epoch }) => epochs.push(epoch) });
    if (n > 0) broker.unsubscribe(nameOf(n));
  }
  const kept = [];
  for (const [n, epoch] of epochs.entries()) if (await broker.read(nameOf(n), epoch, 0, 0)) kept.push(n);
  console.log(JSON.stringify({ kept, heapLimit: getHeapStatistics().heap_size_limit }));`;

test('idle topics take at most a sixteenth of the heap, whatever maxBytes allows', async (t) => {
  const flags = ['--max-old-space-size=64', '--max-semi-space-size=4', '--input-type=module'];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, '--eval', PROGRAM]);
  const { kept, heapLimit } = JSON.parse(stdout);
  const fitting = Math.floor(heapLimit / 16 / 10_400);
  const newest = Array.from({ length: fitting }, (_, i) => 20_000 - fitting + i);
  // The first topic still has its listener.
  t.deepEqual(kept, [0, ...newest]);
});
