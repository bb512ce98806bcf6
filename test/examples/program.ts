import { exec, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { promisify } from 'node:util';
import { until } from '../support/server.js';

/** Runs a program as a child process on a free port. `output` grows as it prints. */
export function runProgram(t, file, env = {}, stdin: 'ignore' | 'pipe' = 'ignore') {
  const child = spawn(process.execPath, [file], {
    env: { ...process.env, PORT: '0', ...env },
    stdio: [stdin, 'pipe', 'pipe'],
  });
  const program = { child, output: '', hasEnded: false, ended: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (program.output += chunk));
  child.on('close', () => (program.hasEnded = true));
  t.teardown(() => (child.kill('SIGKILL'), program.ended));
  return program;
}

/** Also waits for the first URL that it prints. */
export async function startProgram(t, file, env = {}, stdin: 'ignore' | 'pipe' = 'ignore') {
  const program = runProgram(t, file, env, stdin);
  const printed = () => /\b(?:http|ws)(s?:\/\/[\w.-]+:\d+(?:[\w./-]*\w)?).*\n/.exec(program.output)?.[1];
  await until(() => printed() || program.hasEnded, 60_000);
  if (!printed()) throw new Error(`${file} ended without printing a URL:\n${program.output}`);
  return Object.assign(program, { url: `http${printed()}`, wsUrl: `ws${printed()}` });
}

/** Takes a free port until `release`. */
export async function holdPort() {
  const holder = createServer().listen(0, '127.0.0.1');
  await once(holder, 'listening');
  return {
    PORT: String((holder.address() as AddressInfo).port),
    release: () => once(holder.close(), 'close'),
  };
}

/** The curl commands that a program printed, each with its continuation lines. */
export function printedCommands({ output }): string[] {
  return output.match(/^ +curl (?:.*\\\n)*.*/gm) ?? [];
}

export async function shell(command) {
  return (await promisify(exec)(command, { env: { ...process.env, no_proxy: '127.0.0.1' } })).stdout;
}
