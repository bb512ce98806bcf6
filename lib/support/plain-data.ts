type Data = Record<string, unknown>;

function isPlain(value: unknown): value is Data {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  // Not a comparison with Object.prototype, since a test runner's sandbox has its own.
  return Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Copies arrays and plain objects at every depth. Any other value, such as an uploaded file, stays itself. */
export function copyData<T>(value: T): T {
  if (!isPlain(value)) return value;
  if (Array.isArray(value)) return value.map(copyData) as T;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, copyData(inner)])) as T;
}

/** Compares arrays and plain objects by their content, and all other values by identity. */
export function isSameData(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  if (!isPlain(a) || !isPlain(b) || Array.isArray(a) !== Array.isArray(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && isSameData(a[key], b[key]))
  );
}
