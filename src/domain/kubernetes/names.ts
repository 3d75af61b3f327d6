const DNS_LABEL = /^[a-z0-9](?:[-a-z0-9]*[a-z0-9])?$/;
const DNS_SUBDOMAIN = /^[a-z0-9](?:[-a-z0-9]*[a-z0-9])?(?:\.[a-z0-9](?:[-a-z0-9]*[a-z0-9])?)*$/;
const LABEL_PART = /^[A-Za-z0-9](?:[-A-Za-z0-9_.]*[A-Za-z0-9])?$/;

export const DNS_LABEL_HINT = 'use up to 63 lower-case letters, digits and "-", with a letter or digit at each end';
export const OBJECT_NAME_HINT =
  'use up to 253 lower-case letters, digits, "-" and ".", with a letter or digit at each end';
export const LABEL_VALUE_HINT = 'use up to 63 letters, digits, "-", "_" and ".", with a letter or digit at each end';
export const LABEL_KEY_HINT = `after an optional DNS name and "/", ${LABEL_VALUE_HINT}`;

export function isDnsLabel(text: string): boolean {
  return text.length <= 63 && DNS_LABEL.test(text);
}

export function isObjectName(text: string): boolean {
  return text.length <= 253 && DNS_SUBDOMAIN.test(text);
}

export function isLabelValue(text: string): boolean {
  return text === '' || (text.length <= 63 && LABEL_PART.test(text));
}

export function isLabelKey(text: string): boolean {
  const slash = text.indexOf('/');
  const name = text.slice(slash + 1);
  return name !== '' && isLabelValue(name) && (slash < 0 || isObjectName(text.slice(0, slash)));
}

/** Where the shipped manifests put Rolegate, on the hub and on members. */
export const ROLEGATE_NAMESPACE = 'rolegate-system';

/** Stands for the namespace of a Role or RoleBinding whose file names none. It could be any one namespace. */
export const UNKNOWN_NAMESPACE = '(unknown)';

export function isPattern(entry: string): boolean {
  return entry.includes('*');
}

export function isValidPattern(entry: string): boolean {
  return isPattern(entry) && isDnsLabel(entry.replaceAll('*', 'x'));
}

/** What one installation reserves besides `kube-*` and `rolegate-system`: its own namespace, and its operator's list. */
export type Reserved = readonly string[];

/** Whether no pattern may match a namespace. Access to these amounts to cluster-admin, so a binding must name them. */
export function isReserved(namespace: string, reserved: Reserved): boolean {
  if (namespace.startsWith('kube-') || namespace === ROLEGATE_NAMESPACE) return true;
  return reserved.some((entry) => matchesEntry(entry, namespace));
}

/** Whether a name or a pattern stands for this name, reserved or not. */
export function matchesEntry(entry: string, name: string): boolean {
  return isPattern(entry) ? matches(entry, name) : entry === name;
}

/** Whether a pattern reaches a namespace. Given another pattern, whether it reaches all that the other does. */
export function patternReaches(pattern: string, namespace: string, reserved: Reserved): boolean {
  return matches(pattern, namespace) && !isReserved(namespace, reserved);
}

function matches(pattern: string, namespace: string): boolean {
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
export function mayOverlap(left: string, right: string, reserved: Reserved): boolean {
  if (!isPattern(left)) return isPattern(right) ? patternReaches(right, left, reserved) : left === right;
  if (!isPattern(right)) return patternReaches(left, right, reserved);
  const start = (pattern: string): string => pattern.slice(0, pattern.indexOf('*'));
  const end = (pattern: string): string => pattern.slice(pattern.lastIndexOf('*') + 1);
  const startsAgree = left.startsWith(start(right)) || right.startsWith(start(left));
  return startsAgree && (left.endsWith(end(right)) || right.endsWith(end(left)));
}
