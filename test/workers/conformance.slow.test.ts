import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { brokerOver } from '../../lib/cluster/driver.js';
import { PrimaryLink } from '../../lib/cluster/primary-link.js';
import { testConformance } from '../broker/conformance.js';

const folder = mkdtempSync(join(tmpdir(), 'molinillo-store-'));
const path = join(folder, 'socket');
const pipes = [];
let primary;
let stores = 0;

test.before(async () => {
  primary = fork(new URL(import.meta.resolve('./store-process.js')), [path]);
  await once(primary, 'message');
});
test.after.always(() => {
  for (const pipe of pipes) pipe.destroy();
  primary.kill();
  rmSync(folder, { recursive: true });
});

testConformance({
  name: 'cluster',
  test,
  createStore() {
    const number = stores++;
    return () => {
      const pipe = connect(path);
      pipes.push(pipe);
      pipe.write(Buffer.of(number));
      return brokerOver(new PrimaryLink(pipe));
    };
  },
  joinsNodes: true,
  hasExactByteCap: true,
});
