import { effectiveRules } from '../rbac/aggregation.js';
import { defaultRoles } from '../rbac/default-roles.js';
import type { Managed } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { canonical } from '../values/json.js';
import type { MemberReading } from './members.js';

/** What a TeamRole's clusterRoleRef gives on one cluster. */
export interface ReferencedRole {
  role: Managed | undefined;
  rules: PolicyRule[];
  isRoleUnknown?: boolean;
  dangling?: string[];
}

/**
 * `clusterRoles` are those of the cluster once the declared ones are written. Without a `member` that was read, only
 * the roles that Kubernetes ships are known.
 */
export function referencedRole(
  name: string,
  clusterRoles: readonly Managed[],
  member: MemberReading | undefined,
): ReferencedRole {
  const isNamed = ({ kind, metadata }: Managed): boolean => kind === 'ClusterRole' && metadata.name === name;
  const role = clusterRoles.find(isNamed) ?? (member?.objects ? undefined : defaultRoles().find(isNamed));
  if (!role)
    return member?.objects && !member.isFromFiles
      ? { role, rules: [], dangling: [`ClusterRole ${name} does not exist`] }
      : { role, rules: [], isRoleUnknown: true };
  const declared = effectiveRules(role, clusterRoles);
  // A role that is only declared has no rules of its own yet.
  if (!role.aggregationRule || !role.rules || !member?.objects) return { role, rules: declared };

  // The authorizer reads the rules that the role has, so only the difference that declared TeamRoles make is applied.
  const present = member.objects.filter(({ kind }) => kind === 'ClusterRole');
  const [collected, toCollect] = [effectiveRules(role, present), declared].map((all) => new Set(all.map(canonical)));
  const staying = role.rules.filter((rule) => !collected?.has(canonical(rule)) || toCollect?.has(canonical(rule)));
  return { role, rules: [...staying, ...declared.filter((rule) => !collected?.has(canonical(rule)))] };
}
