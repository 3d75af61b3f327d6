import type { KubeObject } from '../kubernetes/object.js';
import { describeTerms, type Term, termsHold } from '../kubernetes/selector-terms.js';
import { memoized } from '../values/collections.js';
import { compareText } from '../values/text.js';
import type { ClusterSelector } from './binding.js';

// A cluster selector as terms, so that it can be reasoned about where the Clusters are not known.

/** The key of the term that holds a Cluster's name. No label can have it. */
const NAME = '';
const OPERATORS: Record<string, Term['operator']> = { In: 'in', NotIn: 'notin', Exists: 'exists' };

export const clusterTermsOf = memoized((selector: ClusterSelector): Term[] => {
  const { clusterName, labelSelector: { matchLabels = {}, matchExpressions = [] } = {} } = selector;
  const equal = Object.entries(clusterName === undefined ? matchLabels : { [NAME]: clusterName });
  return [
    ...equal.map(([key, value]): Term => ({ key, operator: 'in', values: [value] })),
    ...matchExpressions.map(({ key = '', operator = '', values = [] }) => ({
      key,
      operator: OPERATORS[operator] ?? 'absent',
      values: [...values].sort(),
    })),
  ];
});

/** False if the terms leave no value for some label or for the name. */
export function canHold(terms: Term[]): boolean {
  return terms.every(({ key, operator, values }) => {
    const sameKey = terms.filter((term) => term.key === key);
    return operator !== 'in' || values.some((value) => termsHold(sameKey, { [key]: value }));
  });
}

/** A Cluster of which all the terms hold, if there can be one. */
export function exampleCluster(terms: Term[], namespace: string): KubeObject | undefined {
  const values = new Map<string, string>();
  for (const key of new Set(terms.map((term) => term.key))) {
    const sameKey = terms.filter((term) => term.key === key);
    if (termsHold(sameKey, {})) continue;
    const value = [...sameKey.flatMap((term) => term.values), '*'].find((one) => termsHold(sameKey, { [key]: one }));
    if (value === undefined) return undefined;
    values.set(key, value);
  }
  const { [NAME]: name = '', ...labels } = Object.fromEntries(values);
  return { metadata: { namespace, name, labels } };
}

/** `Clusters that match environment=production` */
export function describeMatching(terms: Term[]): string {
  const name = terms.find(({ key }) => key === NAME)?.values[0];
  const labels = [...new Set(terms.flatMap((term) => (term.key === NAME ? [] : describeTerms([term]))))];
  return `Clusters that match ${[...(name ? [`the name ${name}`] : []), ...labels.sort(compareText)].join()}`;
}
