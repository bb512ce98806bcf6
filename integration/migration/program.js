import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

/** Runs a server file on a free port. Its first line of output is its URL. */
export async function startProgram(file, env = {}) {
  const child = spawn(process.execPath, [file], {
    cwd: import.meta.dirname,
    env: { ...process.env, PORT: '0', ...env },
  });
  const exited = once(child, 'close');
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  const [url] = await Promise.race([once(createInterface(child.stdout), 'line'), exited]);
  if (typeof url !== 'string') throw new Error(`${file} did not start:\n${log}`);
  return { url, log: () => log, stop: () => (child.kill(), exited) };
}

export async function post(url, query, headers = {}) {
  const response = await fetch(url, {
    method: 'POST',
    // Apollo Client's Accept.
    headers: {
      'content-type': 'application/json',
      accept: 'application/graphql-response+json,application/json;q=0.9',
      ...headers,
    },
    body: JSON.stringify({ query }),
  });
  return { status: response.status, headers: response.headers, ...(await response.json()) };
}

export async function until(condition) {
  const deadline = Date.now() + 20_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Still not true: ${condition}`);
    await sleep(10);
  }
}
