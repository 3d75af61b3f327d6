import type { KubeObject, Labels } from '../kubernetes/object.js';
import type { Subject } from '../rbac/subject.js';
import { getOrInsert } from '../values/collections.js';
import { own } from '../values/json.js';
import { compareText } from '../values/text.js';
import type { Candidate } from './candidates.js';
import type { RoleContent } from './roles.js';

// How the bindings that `import` takes are joined: over their namespaces, and over Clusters that have the same labels.

/** The bindings in each namespace. Those for the whole cluster are under the empty name. */
type ByNamespace = Map<string, Candidate[]>;

/** All the bindings with the same role and subjects. They are either all cluster-wide or none is. */
export interface SameGrant {
  role: RoleContent;
  subjects: Subject[];
  byCluster: Map<string, ByNamespace>;
}

/** What becomes one TeamRoleBinding. */
export interface Placement {
  grant: SameGrant;
  where: { clusterName: string } | { matchLabels: Labels };
  byNamespace: ByNamespace;
}

/** The Clusters that one selector matches. Each of them was read. */
export interface ClusterGroup {
  matchLabels: Labels;
  clusters: string[];
}

/** Groups the known Clusters by the values of some labels. A group with a Cluster that was not read is `unread`. */
export function groupClusters(
  known: readonly KubeObject[],
  keys: readonly string[],
  isRead: (cluster: string) => boolean,
): { groups: ClusterGroup[]; unread: ClusterGroup[] } {
  const byValues = new Map<string, ClusterGroup>();
  for (const { metadata } of keys.length > 0 ? known : []) {
    const pairs = keys.flatMap((key): [string, string][] => {
      const value = own(metadata.labels, key);
      return value === undefined ? [] : [[key, value]];
    });
    if (pairs.length < keys.length) continue;
    const fresh = (): ClusterGroup => ({ matchLabels: Object.fromEntries(pairs), clusters: [] });
    getOrInsert(byValues, JSON.stringify(pairs), fresh).clusters.push(metadata.name);
  }
  const all = [...byValues.values()].filter(({ clusters }) => clusters.some(isRead));
  const isWhole = ({ clusters }: ClusterGroup): boolean => clusters.every(isRead);
  return { groups: all.filter(isWhole), unread: all.filter((group) => !isWhole(group)) };
}

/** The namespaces in which every Cluster of the group has the grant. */
function sharedNamespaces({ byCluster }: SameGrant, { clusters }: ClusterGroup): string[] {
  if (!clusters.every((cluster) => byCluster.has(cluster))) return [];
  const [first, ...others] = clusters.map((cluster) => byCluster.get(cluster));
  return [...(first?.keys() ?? [])].filter((namespace) => others.every((other) => other?.has(namespace)));
}

/** Makes a function that gives the groups in which some Cluster has a grant. */
function groupFinder(groups: readonly ClusterGroup[]): (grant: SameGrant) => Set<ClusterGroup> {
  const groupOf = new Map(groups.flatMap((group) => group.clusters.map((cluster) => [cluster, group] as const)));
  return ({ byCluster }) => new Set([...byCluster.keys()].flatMap((cluster) => groupOf.get(cluster) ?? []));
}

/** What all Clusters of a group have gets a selector, and what is left is placed on each Cluster by its name. */
export function placeGrants(grants: readonly SameGrant[], groups: readonly ClusterGroup[]): Placement[] {
  const groupsOf = groupFinder(groups);
  return grants.flatMap((grant) => {
    const placements: Placement[] = [];
    const rest = new Map(grant.byCluster);
    for (const group of groupsOf(grant)) {
      const shared = new Set(sharedNamespaces(grant, group));
      if (shared.size === 0) continue;
      const bindingsIn = (namespace: string): Candidate[] =>
        group.clusters.flatMap((cluster) => grant.byCluster.get(cluster)?.get(namespace) ?? []);
      const byNamespace = new Map([...shared].map((namespace) => [namespace, bindingsIn(namespace)]));
      placements.push({ grant, where: { matchLabels: group.matchLabels }, byNamespace });
      for (const cluster of group.clusters)
        rest.set(cluster, new Map([...(rest.get(cluster) ?? [])].filter(([namespace]) => !shared.has(namespace))));
    }
    for (const [clusterName, byNamespace] of rest)
      if (byNamespace.size > 0) placements.push({ grant, where: { clusterName }, byNamespace });
    return placements.flatMap(withinLimit);
  });
}

/** `kubectl apply` keeps a copy of an object in an annotation, which holds 256 KiB. */
const MOST_NAMESPACES = 2000;

function withinLimit(placement: Placement): Placement[] {
  if (placement.byNamespace.size <= MOST_NAMESPACES) return [placement];
  const entries = [...placement.byNamespace].sort(([left], [right]) => compareText(left, right));
  return Array.from({ length: Math.ceil(entries.length / MOST_NAMESPACES) }, (_, part) => ({
    ...placement,
    byNamespace: new Map(entries.slice(part * MOST_NAMESPACES, (part + 1) * MOST_NAMESPACES)),
  }));
}

export interface LabelAdvice {
  labels: string[];
  /** By how many the TeamRoleBindings would be fewer. */
  saves: number;
}

/** Labels are tried in pairs only among this many, since the pairs grow with the square. */
const MOST_PAIRED_LABELS = 8;

/** The label, or the pair of labels, by which selectors would save the most TeamRoleBindings. */
export function bestLabels(
  grants: readonly SameGrant[],
  known: readonly KubeObject[],
  isRead: (cluster: string) => boolean,
): LabelAdvice | undefined {
  const spread = grants.filter(({ byCluster }) => byCluster.size > 1);
  const savings = new Map<string, number>();
  const savedBy = (group: ClusterGroup): number =>
    spread.reduce((sum, grant) => {
      const shared = sharedNamespaces(grant, group).length;
      const whole =
        shared > 0 ? group.clusters.filter((name) => grant.byCluster.get(name)?.size === shared) : undefined;
      return sum + (whole ? whole.length - 1 : 0);
    }, 0);
  const adviceFor = (labels: string[]): LabelAdvice => {
    const groups = groupClusters(known, labels, isRead).groups.filter(({ clusters }) => clusters.length > 1);
    const saved = groups.map((group) => getOrInsert(savings, group.clusters.join(), () => savedBy(group)));
    return { labels, saves: saved.reduce((sum, count) => sum + count, 0) };
  };
  const isShared = (key: string): boolean =>
    groupClusters(known, [key], () => true).groups.some(({ clusters }) => clusters.length > 1);
  const keys = [...new Set(known.flatMap(({ metadata }) => Object.keys(metadata.labels ?? {})))]
    .sort()
    .filter(isShared);
  const bySavings = (left: LabelAdvice, right: LabelAdvice): number => right.saves - left.saves;
  const singles = keys.map((key) => adviceFor([key])).sort(bySavings);
  const paired = singles
    .slice(0, MOST_PAIRED_LABELS)
    .flatMap(({ labels }) => labels)
    .sort();
  const pairs = paired.flatMap((first, index) => paired.slice(index + 1).map((second) => adviceFor([first, second])));
  return [...singles, ...pairs].sort(bySavings).find(({ saves }) => saves > 0);
}
