export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** An empty YAML value arrives as `null`, and counts as absent. */
export function isAbsent(value: unknown): value is null | undefined {
  return value === undefined || value === null;
}

/** Reads a key that a user chose, so that `constructor` or `__proto__` finds nothing inherited. */
export function own<T>(record: Readonly<Record<string, T>> | undefined, key: string): T | undefined {
  return record !== undefined && Object.hasOwn(record, key) ? record[key] : undefined;
}

/** The value at a path of keys, or `undefined` where the path leaves the objects. */
export function dig(value: unknown, ...keys: string[]): unknown {
  let current = value;
  for (const key of keys) current = isObject(current) ? own(current, key) : undefined;
  return current;
}

function isEmpty(value: unknown): boolean {
  if (Array.isArray(value)) return value.length === 0;
  return isAbsent(value) || (isObject(value) && Object.keys(value).length === 0);
}

/** A text that is equal for values that Kubernetes stores alike: key order and empty fields do not count. */
export function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (!isObject(value)) return JSON.stringify(value ?? null);
  const keys = Object.keys(value).filter((key) => !isEmpty(value[key]));
  return `{${keys
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`)
    .join()}}`;
}

/** Whether both are empty, or have the same canonical text. It builds no text, since it runs for every object. */
export function equivalent(left: unknown, right: unknown): boolean {
  return (isEmpty(left) && isEmpty(right)) || isAlike(left, right);
}

function isAlike(left: unknown, right: unknown): boolean {
  if (left === right) return true;
  if (Array.isArray(left) && Array.isArray(right))
    return left.length === right.length && left.every((item, index) => isAlike(item, right[index]));
  if (!isObject(left) || !isObject(right)) return canonical(left) === canonical(right);
  for (const key of Object.keys(left)) {
    const [ours, theirs] = [left[key], own(right, key)];
    if (isEmpty(ours) ? !isEmpty(theirs) : isEmpty(theirs) || !isAlike(ours, theirs)) return false;
  }
  return Object.keys(right).every((key) => Object.hasOwn(left, key) || isEmpty(right[key]));
}

/** The JSON merge patch (RFC 7386) that turns `from` into `to`. */
export function mergePatchBetween(from: unknown, to: unknown): unknown {
  if (!isObject(from) || !isObject(to)) return to ?? null;
  const keys = [...new Set([...Object.keys(from), ...Object.keys(to)])];
  return Object.fromEntries(keys.map((key) => [key, mergePatchBetween(own(from, key), own(to, key))]));
}

export function parseOrUndefined(text: string | undefined): unknown {
  try {
    return text === undefined ? undefined : JSON.parse(text);
  } catch {
    return undefined;
  }
}
