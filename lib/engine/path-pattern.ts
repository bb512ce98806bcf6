const WILDCARD = '/*';

/**
 * The paths of an endpoint. A segment such as `:tenant` matches any one segment, and `/*` at the end matches any
 * number of them, none included. A trailing slash makes no difference.
 */
export class PathPattern {
  /** The pattern without a trailing slash or wildcard. It is empty for the root. */
  readonly prefix: string;
  readonly hasWildcard: boolean;
  /** Undefined if the pattern is a plain path. */
  readonly #expression: RegExp | undefined;

  /** Takes a path that the `path` option allows. */
  constructor(readonly source: string) {
    this.hasWildcard = source.endsWith(WILDCARD);
    this.prefix = source.replace(/\/\*?$/, '');
    if (!this.hasWildcard && !source.includes(':')) return;
    const start = this.prefix.replaceAll('.', '\\.').replace(/:\w+/g, '[^/]+');
    this.#expression = new RegExp(`^${start}${this.hasWildcard ? '(?:/|$)' : '/?$'}`);
  }

  get isLiteral(): boolean {
    return this.#expression === undefined;
  }

  /** The same paths as routes of uWebSockets.js and Fastify, where a wildcard needs the slash before it. */
  get routes(): string[] {
    const below = this.prefix + (this.hasWildcard ? WILDCARD : '/');
    return this.prefix === '' ? [below] : [this.prefix, below];
  }

  /** A path that the pattern matches. Its parameters stand for themselves. */
  get example(): string {
    return this.hasWildcard ? this.prefix : this.source;
  }

  matches(path: string): boolean {
    if (this.#expression) return this.#expression.test(path);
    return path === this.prefix || path === `${this.prefix}/`;
  }

  /** Whether some path matches both patterns. */
  overlaps(other: PathPattern): boolean {
    const ours = this.prefix.split('/');
    const theirs = other.prefix.split('/');
    if (ours.length > theirs.length) return other.overlaps(this);
    if (ours.length < theirs.length && !this.hasWildcard) return false;
    return ours.every((segment, i) => segment === theirs[i] || segment[0] === ':' || theirs[i][0] === ':');
  }
}
