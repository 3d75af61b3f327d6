import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { pathOf } from '../openchoreo/hierarchy.js';
import { labelOf, storedPolicyBindings } from '../openchoreo/policy-binding.js';
import { readAuthzRole } from '../openchoreo/role-rules.js';
import { subjectKey } from '../rbac/subject.js';
import { ignoreFaults } from '../values/shape.js';
import { expiryText, type ReviewEntry } from './entry.js';
import { marksOf } from './grouping.js';

/** Stands where a cluster would. */
export const OPENCHOREO_PLACE = 'OpenChoreo';

/** One entry for each role mapping. Its holder is a claim, such as `groups=dev`. */
export function openChoreoEntries(state: State, now: number): ReviewEntry[] {
  const roles = new Map<string, string[]>();
  for (const type of [TYPES.ClusterAuthzRole, TYPES.AuthzRole]) {
    for (const role of listOf(state, type)) {
      roles.set(
        labelOf(type.kind, role.metadata.namespace, role.metadata.name),
        readAuthzRole(role, ignoreFaults).spec?.actions ?? [],
      );
    }
  }
  return storedPolicyBindings(state).flatMap(({ label, claim, value, deny, expiresAt, voidBecause, mappings }) =>
    mappings.map(({ roles: [role = ''], scope, conditions }): ReviewEntry => {
      const actions = roles.get(role);
      const cause = voidBecause ?? (expiresAt <= now ? 'it has expired' : undefined);
      const isInactive = cause !== undefined || !actions;
      const subject = { kind: 'Claim', name: `${claim}=${value}` };
      return {
        source: label,
        role: deny ? `DENY ${role}` : role,
        organization: '',
        holders: [{ subject, key: subjectKey(subject), teams: [] }],
        clusters: isInactive ? [] : [OPENCHOREO_PLACE],
        places: [],
        where: pathOf(scope) + (conditions.length > 0 ? ', on conditions' : ''),
        rules: [],
        actions: actions ?? [],
        origin: 'managed',
        expiresAt: expiryText(expiresAt),
        risks: [],
        marks: marksOf({
          wildcard: actions?.some((action) => action.includes('*')),
          expiring: !isInactive && Number.isFinite(expiresAt),
          dangling: !actions,
          inactive: isInactive,
        }),
        notes: [
          ...(actions ? [] : [`${role} does not exist`]),
          ...(cause ? [`No effect: ${cause}`] : []),
          ...conditions.map((condition) => `${[...condition.actions].join(', ')} only when ${condition.expression}`),
        ],
      };
    }),
  );
}
