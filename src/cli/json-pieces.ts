/** Deep enough to part a plan into the single changes of each cluster. */
const LEVELS = 4;

/** The text of `JSON.stringify(value, null, 2)` in pieces, since a large answer is longer than a string can be. */
export function* jsonPieces(value: unknown, level = 0): Iterable<string> {
  const indent = '  '.repeat(level);
  const isList = Array.isArray(value);
  const isParted = level < LEVELS && typeof value === 'object' && value !== null && !('toJSON' in value);
  const entries = isParted ? Object.entries(value).filter(([, part]) => isList || part !== undefined) : [];
  if (entries.length === 0) {
    yield JSON.stringify(value ?? null, null, 2).replaceAll('\n', `\n${indent}`);
    return;
  }
  let before = isList ? '[' : '{';
  for (const [key, part] of entries) {
    yield `${before}\n${indent}  ${isList ? '' : `${JSON.stringify(key)}: `}`;
    yield* jsonPieces(part, level + 1);
    before = ',';
  }
  yield `\n${indent}${isList ? ']' : '}'}`;
}
