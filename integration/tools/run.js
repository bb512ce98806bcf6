import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** Rejects, with all the output, if the program fails or does not end by itself. */
export async function node(...args) {
  try {
    return await promisify(execFile)(process.execPath, args, { timeout: 120_000 });
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}
