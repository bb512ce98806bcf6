import type { FieldNode, ResponsePath } from 'graphql';

export type Path = ResponsePath | undefined;

/** What was thrown, and where. It is no `Error`, since a list can hold thousands and needs none of their stacks. */
export class FieldError {
  readonly #brand = true;

  constructor(
    readonly cause: unknown,
    readonly nodes: readonly FieldNode[] | undefined,
    readonly path: Path,
  ) {}

  /** Unlike `instanceof`, which runs a proxy's traps, this cannot throw. */
  static is(value: unknown): value is FieldError {
    return typeof value === 'object' && value !== null && #brand in value;
  }
}

/** Ties an error to the position it first came from. */
export function locate(error: unknown, nodes: readonly FieldNode[] | undefined, path: Path): FieldError {
  return FieldError.is(error) ? error : new FieldError(error, nodes, path);
}
