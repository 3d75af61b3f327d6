import { selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-kinds.js';
import { resolveGrant, selectedClusters } from '../greenhouse/grant.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { isFinal, judgeRequest } from '../requests/phase.js';
import { equivalent } from '../values/json.js';
import { MultiMap } from '../values/multi-map.js';
import { listNames } from '../values/text.js';
import type { ClusterRbac } from './fleet-rbac.js';
import { holdingsOn } from './holdings.js';

interface Side {
  state: State;
  fleet: Map<string, ClusterRbac>;
}

/** Effects of a change that its diff does not show. What was so before the change is not repeated. */
export function trapsOf(before: Side, after: Side, now: number): string[] {
  const known = new Set(idleBindings(before.state, now));
  return [
    ...movedBindings(before.state, after.state),
    ...endedRequests(before.state, after.state, now),
    ...emptyAggregates(before, after),
    ...idleBindings(after.state, now).filter((note) => !known.has(note)),
  ];
}

function movedBindings(before: State, after: State): string[] {
  return [...listOf(after, TYPES.Cluster)].flatMap((cluster) => {
    const { namespace = '', name, labels } = cluster.metadata;
    const old = before.of(TYPES.Cluster)?.get(namespace, name);
    if (!old || equivalent(old.metadata.labels, labels)) return [];
    const onlyOn = (selected: KubeObject, other: KubeObject): string[] =>
      [...listOf(after, TYPES.TeamRoleBinding, namespace)].flatMap((stored) => {
        const binding = inspectBinding(stored).object;
        return selectsCluster(binding, selected) && !selectsCluster(binding, other) ? [stored.metadata.name] : [];
      });
    const moves = [
      ['into', onlyOn(cluster, old)],
      ['out of', onlyOn(old, cluster)],
    ] as const;
    return moves.flatMap(([direction, bindings]) =>
      bindings.length > 0
        ? [
            `The new labels of Cluster ${namespace}/${name} move it ${direction} TeamRoleBinding ${listNames(bindings, 50)}.`,
          ]
        : [],
    );
  });
}

function endedRequests(before: State, after: State, now: number): string[] {
  return [...listOf(before, TYPES.AccessRequest)].flatMap((request) => {
    const { phase } = judgeRequest(request, before, now);
    const then = isFinal(phase) ? undefined : judgeRequest(request, after, now);
    return then && isFinal(then.phase)
      ? [`This ends the ${phase.toLowerCase()} AccessRequest ${qualifiedName(request.metadata)}. ${then.message}.`]
      : [];
  });
}

function emptyAggregates(before: Side, after: Side): string[] {
  const emptyOn = (rbac: ClusterRbac | undefined): Set<string> =>
    new Set(
      holdingsOn(rbac).flatMap(({ role, rules, roleName, source }) =>
        role?.aggregationRule && rules.length === 0 ? [`${source} grants the aggregated role ${roleName}`] : [],
      ),
    );
  const clusters = new MultiMap<string, string>();
  for (const [cluster, rbac] of after.fleet) {
    const known = emptyOn(before.fleet.get(cluster));
    for (const grant of emptyOn(rbac)) if (!known.has(grant)) clusters.add(grant, cluster);
  }
  return [...clusters.keys()].map(
    (grant) =>
      `${grant}, which has nothing to aggregate on ${listNames([...clusters.get(grant)])}. A role counts only on clusters where some binding puts it.`,
  );
}

function idleBindings(state: State, now: number): string[] {
  return [...listOf(state, TYPES.TeamRoleBinding)].flatMap((stored) => {
    const { obstacle } = resolveGrant(stored, state, now);
    const cause =
      obstacle?.message ??
      (selectedClusters(stored, state).length === 0 ? 'No Cluster matches the selector' : undefined);
    return cause ? [`TeamRoleBinding ${qualifiedName(stored.metadata)} grants nothing. ${cause}.`] : [];
  });
}
