import { File } from 'node:buffer';
import requireTransformExecutor from './class-transformer.cjs';

interface TransformExecutor {
  transform(source: unknown, value: unknown, ...rest: unknown[]): unknown;
}

let isPatched = false;

/**
 * Makes class-transformer, if the app has it, pass each `File` on as it is. `ValidationPipe` has it copy every
 * argument by calling the value's class with no arguments, which throws for a `File`, and no option exempts a class.
 */
export function keepFilesInPipes(): void {
  const executor = requireTransformExecutor() as { prototype: TransformExecutor } | undefined;
  if (isPatched || executor === undefined) return;
  isPatched = true;
  const { transform } = executor.prototype;
  executor.prototype.transform = function (source, value, ...rest) {
    return value instanceof File ? value : transform.call(this, source, value, ...rest);
  };
}
