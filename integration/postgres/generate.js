// Generates Prisma's client. That client needs no engine, but the command downloads both unless it is told where they are.
import { execFileSync } from 'node:child_process';
import { devNull } from 'node:os';

const env = {
  ...process.env,
  CHECKPOINT_DISABLE: '1',
  PRISMA_QUERY_ENGINE_LIBRARY: devNull,
  PRISMA_SCHEMA_ENGINE_BINARY: devNull,
};
execFileSync('prisma', ['generate', '--no-hints'], { env, stdio: 'inherit' });
