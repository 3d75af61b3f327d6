import { parseOrUndefined } from '../domain/values/json.js';
import { LIMITS } from '../domain/values/limits.js';

export interface JsonValue {
  value: unknown;
  start: number;
  end: number;
  /** How many keys the text has. */
  keys: number;
}

/** kubectl looks this far for the brace that makes a file JSON. */
const STARTS_AS_JSON = /^[ \t\n]{0,4095}\{/;

/** The JSON objects at the start of a text, up to the first thing that is none or is nested too deep. */
export function leadingJsonValues(text: string): JsonValue[] {
  const values: JsonValue[] = [];
  if (!STARTS_AS_JSON.test(text)) return values;
  const nextObject = /[ \t\n]*(?=\{)/y;
  while (values.length <= LIMITS.objectsInFiles && nextObject.test(text)) {
    const start = nextObject.lastIndex;
    const extent = measureObject(text, start);
    const value = extent && parseOrUndefined(text.slice(start, extent.end));
    if (!extent || value === undefined) break;
    values.push({ value, start, ...extent });
    nextObject.lastIndex = extent.end;
  }
  return values;
}

function measureObject(text: string, start: number): { end: number; keys: number } | undefined {
  let [depth, keys, inString] = [0, 0, false];
  for (let index = start; index < text.length && depth <= LIMITS.nesting; index++) {
    const char = text[index];
    if (char === '"') inString = !inString;
    else if (inString) index += Number(char === '\\');
    else if (char === ':') keys++;
    else if (char === '{' || char === '[') depth++;
    else if ((char === '}' || char === ']') && --depth === 0) return { end: index + 1, keys };
  }
  return undefined;
}

/** False if `JSON.parse` dropped a repeated key, or took what Go would not: a huge number, or half a character. */
export function isFaithful(value: unknown, source: string, keys: number): boolean {
  return countKeys(value) === keys && !/\\ud[89a-f]/i.test(source);
}

function countKeys(value: unknown): number {
  if (typeof value === 'number' && !Number.isFinite(value)) return Number.NaN;
  if (typeof value !== 'object' || value === null) return 0;
  const children = Object.values(value);
  return children.reduce((sum: number, child) => sum + countKeys(child), Array.isArray(value) ? 0 : children.length);
}
