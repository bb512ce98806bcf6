import { OperationTypeNode } from 'graphql';
import { ByteWriter, constant } from '../../protocol/byte-writer.js';
import { Payload } from '../../protocol/payload.js';
import type { Execution } from './execution.js';
import { locate } from './field-error.js';
import type { Hole } from './holes.js';
import { executeHoles, executeSelection, executeSerially } from './interpreter.js';

const DATA = constant('{"data":');

/** Runs a plan, or only the given holes of it, and then `finish`. Returns a promise only if some value had to be awaited. */
export function execute<T>(
  x: Execution,
  finish: (x: Execution) => T,
  holes?: readonly Hole[],
): T | Promise<T> {
  return runFirstPass(x, holes) ? finish(x) : finishLater(x, finish);
}

/** As `execute`, but with no promise of its own. `finish` must not throw. */
export function executeThen(x: Execution, finish: () => void): void {
  if (runFirstPass(x)) finish();
  else x.whenComplete(DATA.length, finish);
}

/** Says whether that has completed the data. */
function runFirstPass(x: Execution, holes?: readonly Hole[]): boolean {
  const { plan } = x;
  plan.runs++;
  x.writer.raw(DATA);
  try {
    const root = plan.root(x.variables);
    if (holes) executeHoles(x, holes);
    else if (plan.source.operation.operation === OperationTypeNode.MUTATION)
      executeSerially(x, root.fields, 0);
    else executeSelection(x, root, x.rootValue, undefined);
  } catch (error) {
    x.nullify(0, DATA.length, locate(error, undefined, undefined), undefined);
  }
  return x.endFirstPass(DATA.length);
}

function finishLater<T>(x: Execution, finish: (x: Execution) => T): Promise<T> {
  return new Promise((resolve, reject) => {
    x.whenComplete(DATA.length, () => {
      try {
        resolve(finish(x));
      } catch (error) {
        reject(error);
      }
    });
  });
}

/** The bytes of a finished execution. `errors` are its errors as the client is to see them, as plain JSON. */
export function toPayload(x: Execution, errors: readonly unknown[] | undefined): Payload {
  const writer = writeErrorsAndData(x, errors);
  writer.byte(0x7d);
  return new Payload(writer);
}

/** All of a result but its closing brace, in a writer that is now the caller's. */
export function writeErrorsAndData(x: Execution, errors: readonly unknown[] | undefined): ByteWriter {
  if (x.seal() && errors === undefined) return x.writer;
  const output = ByteWriter.acquire();
  if (errors === undefined) output.raw(DATA);
  else {
    output.ascii('{"errors":');
    output.raw(Buffer.from(JSON.stringify(errors)));
    output.ascii(',"data":');
  }
  x.writeTo(output, DATA.length);
  x.writer.release();
  return output;
}
