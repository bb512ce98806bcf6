import type { FieldNode, ResponsePath } from 'graphql';

export type Path = ResponsePath | undefined;

/** What was thrown, and where. It is no `Error`, since a list can hold thousands and needs none of their stacks. */
export class FieldError {
  constructor(
    readonly cause: unknown,
    readonly nodes: readonly FieldNode[] | undefined,
    readonly path: Path,
  ) {}
}

/** Ties an error to the position it first came from. */
export function locate(error: unknown, nodes: readonly FieldNode[] | undefined, path: Path): FieldError {
  return error instanceof FieldError ? error : new FieldError(error, nodes, path);
}
