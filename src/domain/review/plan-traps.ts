import type { Holding } from '../access/holdings.js';
import { selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-kinds.js';
import { resolveGrant, selectedClusters } from '../greenhouse/grant.js';
import { type KubeObject, qualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { isFinal, judgeRequest } from '../requests/phase.js';
import { acceptancesOf } from '../risks/acceptance.js';
import { equivalent } from '../values/json.js';
import type { MultiMap } from '../values/multi-map.js';
import { listNames } from '../values/text.js';

/** Effects of a change that its diff does not show. What was so before the change is not repeated. */
export function trapsOf(before: State, after: State, emptied: MultiMap<string, string>, now: number): string[] {
  const known = new Set(idleBindings(before, now));
  return [
    ...newAcceptances(before, after),
    ...movedBindings(before, after),
    ...endedRequests(before, after, now),
    ...[...emptied.keys()].map(
      (grant) =>
        `${grant}, which has nothing to aggregate on ${listNames([...emptied.get(grant)])}. A role counts only on clusters where some binding puts it.`,
    ),
    ...idleBindings(after, now).filter((note) => !known.has(note)),
  ];
}

/** An acceptance writes no RBAC, but it silences a check. */
function newAcceptances(before: State, after: State): string[] {
  return [TYPES.TeamRoleBinding, TYPES.AccessPolicy, TYPES.Organization, TYPES.Project, TYPES.Team].flatMap((type) =>
    [...listOf(after, type)].flatMap(({ metadata }) => {
      const earlier = acceptancesOf(before.of(type)?.get(metadata.namespace ?? '', metadata.name)?.metadata);
      const added = Object.keys(acceptancesOf(metadata)).filter((id) => !(id in earlier));
      return added.length > 0
        ? [`${type.kind} ${qualifiedName(metadata)} now accepts the risk ${added.join(', ')}.`]
        : [];
    }),
  );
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

/** On one cluster, the grants of an aggregated role that has come to have nothing in it. */
export function emptiedAggregates(before: Holding[], after: Holding[]): string[] {
  const emptyAmong = (holdings: Holding[]): string[] =>
    holdings.flatMap(({ role, rules, roleName, source }) =>
      role?.aggregationRule && rules.length === 0 ? [`${source} grants the aggregated role ${roleName}`] : [],
    );
  const known = new Set(emptyAmong(before));
  return emptyAmong(after).filter((grant) => !known.has(grant));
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
