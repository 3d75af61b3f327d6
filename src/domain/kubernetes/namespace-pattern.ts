import { isDnsLabel } from './names.js';

/** Where the shipped manifests put Rolegate, on the hub and on members. */
export const ROLEGATE_NAMESPACE = 'rolegate-system';

export function isPattern(entry: string): boolean {
  return entry.includes('*');
}

export function isValidPattern(entry: string): boolean {
  return isPattern(entry) && isDnsLabel(entry.replaceAll('*', 'x'));
}

/** Access there is as strong as cluster-admin, so nobody gets it without naming it. */
export function isReserved(namespace: string): boolean {
  return namespace.startsWith('kube-') || namespace === ROLEGATE_NAMESPACE;
}

/** Whether a pattern reaches a namespace. Given another pattern, whether it reaches all that the other does. */
export function patternReaches(pattern: string, namespace: string): boolean {
  if (isReserved(namespace)) return false;
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop() ?? '';
  if (!namespace.startsWith(first)) return false;
  // Taking the earliest place for each part never rules a match out, so nothing is tried twice.
  let position = first.length;
  for (const part of middle) {
    const found = namespace.indexOf(part, position);
    if (found < 0) return false;
    position = found + part.length;
  }
  return namespace.slice(position).endsWith(last);
}

/** Whether some namespace is reached by both, where each is a name or a pattern. */
export function mayOverlap(left: string, right: string): boolean {
  if (!isPattern(left)) return isPattern(right) ? patternReaches(right, left) : left === right;
  if (!isPattern(right)) return patternReaches(left, right);
  const start = (pattern: string): string => pattern.slice(0, pattern.indexOf('*'));
  const end = (pattern: string): string => pattern.slice(pattern.lastIndexOf('*') + 1);
  const startsAgree = left.startsWith(start(right)) || right.startsWith(start(left));
  return startsAgree && (left.endsWith(end(right)) || right.endsWith(end(left)));
}
