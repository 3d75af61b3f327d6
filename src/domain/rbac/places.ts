import { isPattern, mayOverlap, patternReaches, type Reserved, UNKNOWN_NAMESPACE } from '../kubernetes/names.js';
import { parseSelector, selectsNoMoreThan, type Term, termsHold } from '../kubernetes/selector-terms.js';

/** Where on a cluster a grant applies. Unless the member is read, a pattern stays a pattern. */
export interface Place {
  /** A name or a pattern. Absent for the whole cluster. */
  namespace: string | undefined;
  /** The labels that a pattern's namespaces must have too. */
  namespaceSelector?: string | undefined;
}

/** Every namespace has this label, so it is the one that is known without the member. */
const NAME_LABEL = 'kubernetes.io/metadata.name';

function termsOf({ namespaceSelector }: Place): Term[] {
  const terms = namespaceSelector === undefined ? [] : parseSelector(namespaceSelector);
  return Array.isArray(terms) ? terms : [];
}

function knownTerms(place: Place): Term[] {
  const { namespace = '*' } = place;
  return isPattern(namespace) ? termsOf(place) : [{ key: NAME_LABEL, operator: 'in', values: [namespace] }];
}

/** Whether `outer` has every namespace of `inner`, whatever the member holds. */
export function contains(outer: Place, inner: Place, reserved: Reserved): boolean {
  if (outer.namespace === undefined) return true;
  if (inner.namespace === undefined) return false;
  if (!isPattern(outer.namespace)) return outer.namespace === inner.namespace;
  return (
    patternReaches(outer.namespace, inner.namespace, reserved) && selectsNoMoreThan(knownTerms(inner), termsOf(outer))
  );
}

/** Whether some namespace could be in both. */
export function mayShare(left: Place, right: Place, reserved: Reserved): boolean {
  if (left.namespace === undefined || right.namespace === undefined) return true;
  if (left.namespace === UNKNOWN_NAMESPACE || right.namespace === UNKNOWN_NAMESPACE) return true;
  const name = [left.namespace, right.namespace].find((entry) => !isPattern(entry));
  const aboutName = [left, right].flatMap(termsOf).filter(({ key }) => key === NAME_LABEL);
  return (
    mayOverlap(left.namespace, right.namespace, reserved) && (!name || termsHold(aboutName, { [NAME_LABEL]: name }))
  );
}

export function describePlace({ namespace, namespaceSelector }: Place): string {
  if (namespace === undefined) return 'cluster-wide';
  if (namespace === UNKNOWN_NAMESPACE) return 'in an unknown namespace';
  if (!isPattern(namespace)) return `in namespace ${namespace}`;
  return `in namespaces that match ${namespace}${namespaceSelector ? ` and have the labels ${namespaceSelector}` : ''}`;
}

/** `cluster-wide`, or `namespaces shop, logging; namespaces that match dev-*`. */
export function describePlaces(places: Place[]): string {
  const namespaces = places.map(({ namespace }) => namespace);
  if (namespaces.includes(undefined)) return 'cluster-wide';
  const names = namespaces.filter((entry = '') => !isPattern(entry) && entry !== UNKNOWN_NAMESPACE);
  const patterns = namespaces.filter((entry = '') => isPattern(entry));
  const selector = places.find(({ namespaceSelector }) => namespaceSelector)?.namespaceSelector;
  const labelled = selector ? ` and have the labels ${selector}` : '';
  return [
    ...(names.length > 0 ? [`${names.length > 1 ? 'namespaces' : 'namespace'} ${names.join(', ')}`] : []),
    ...(patterns.length > 0 ? [`namespaces that match ${patterns.join(' or ')}${labelled}`] : []),
    ...(namespaces.includes(UNKNOWN_NAMESPACE) ? ['an unknown namespace'] : []),
  ].join('; ');
}
