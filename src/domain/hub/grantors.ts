import { type DeletionRule, type GuardRule, needsCreate, type Read, type WithMetadata } from '../admission/rule.js';
import { type Binding, selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { inspectPolicy } from '../requests/policy.js';
import { equivalent } from '../values/json.js';
import { listNames, quote } from '../values/text.js';

/** The kinds through which a TeamRole reaches Clusters: at once, or on request. */
const GRANTORS = [
  { type: TYPES.TeamRoleBinding, plural: 'TeamRoleBindings', inspect: inspectBinding },
  { type: TYPES.AccessPolicy, plural: 'AccessPolicies', inspect: inspectPolicy },
];

const readsIn = (namespace: string): Read[] => GRANTORS.map(({ type }) => ({ type, namespace }));

/** The names of the bindings and policies that match and are not being deleted, for each kind that has any. */
function grantorsWhere(
  state: State,
  namespace: string,
  matches: (grantor: Binding) => boolean,
): { kind: string; plural: string; names: string[] }[] {
  return GRANTORS.map(({ type, plural, inspect }) => ({
    kind: type.kind,
    plural,
    names: [...listOf(state, type, namespace)]
      .filter((stored) => !isBeingDeleted(stored) && matches(inspect(stored).object))
      .map(({ metadata }) => metadata.name),
  })).filter(({ names }) => names.length > 0);
}

export const GRANTOR_TYPES = GRANTORS.map(({ type }) => type);

/** Whether a binding or policy names the role, even one that is being deleted. A kind that cannot be read counts as yes. */
export function mayBeNamed({ metadata: { namespace, name } }: KubeObject, state: State): boolean {
  return GRANTORS.some(
    ({ type, inspect }) =>
      state.whyUnreadable?.(type) !== undefined ||
      [...listOf(state, type, namespace)].some((stored) => inspect(stored).object.role === name),
  );
}

export const roleIsNotInUse: DeletionRule<WithMetadata> = {
  id: 'teamrole-in-use',
  gate: ({ metadata: { namespace = '', name = '' } = {} }) => ({
    reads: readsIn(namespace),
    objection(state) {
      const users = grantorsWhere(state, namespace, ({ role }) => role === name);
      if (users.length === 0) return undefined;
      const lists = users.map(({ plural, names }) => `these ${plural}: ${listNames(names, 100)}`);
      return `TeamRole ${quote(name)} is still in use; first delete ${lists.join('; and ')}`;
    },
  }),
};

export const clusterLabelGuard: GuardRule<WithMetadata> = {
  id: 'guard-cluster-labels',
  onUpdate(cluster, old) {
    const { namespace = '', name = '', labels: before } = old.metadata ?? {};
    const after = cluster.metadata?.labels;
    if (equivalent(before, after)) return undefined;
    return {
      ...needsCreate(TYPES.Cluster, old, ''),
      reads: readsIn(namespace),
      objection(state) {
        const gained = grantorsWhere(state, namespace, (grantor) => {
          const [was, is] = [before, after].map((labels) => selectsCluster(grantor, { metadata: { name, labels } }));
          return is === true && !was;
        });
        const lists = gained.map(({ kind, names }) => `${kind} ${listNames(names)}`);
        return gained.length > 0 ? `relabelling this Cluster into ${lists.join(' and ')}` : undefined;
      },
    };
  },
};
