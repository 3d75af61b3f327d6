import { RE2JS } from 're2js';
import { boundedCache } from './bounded-cache.js';

const LARGEST_PROGRAM = 5000;

/** Throws for a pattern that RE2 refuses, or that would take long to compile. */
export const compileRegex = boundedCache(20_000, (pattern): RE2JS => {
  if (unrolledLength(pattern) > LARGEST_PROGRAM) throw new Error('the regular expression repeats too much');
  return RE2JS.compile(pattern);
});

/** RE2 writes `x{1000}` out a thousand times, so the size must be known before it compiles. */
function unrolledLength(pattern: string): number {
  const enclosing: number[] = [];
  let length = 0;
  let last = 0;
  for (const [token, least, most] of pattern.matchAll(
    /\\Q.*?(?:\\E|$)|\\[xpP]\{\w*\}|\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{(\d+),?(\d*)\}|./gs,
  )) {
    if (token === '(') {
      enclosing.push(length);
      length = 0;
    } else if (token === ')') {
      last = length;
      length += enclosing.pop() ?? 0;
    } else if (least !== undefined) {
      length += last * Math.max(Number(least), Number(most));
    } else {
      last = token.startsWith('\\Q') ? token.length : 1;
      length += last;
    }
  }
  return enclosing.reduce((sum, part) => sum + part, length);
}
