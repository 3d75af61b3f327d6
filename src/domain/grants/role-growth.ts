import { MEMBER_ACCOUNT } from '../greenhouse/labels.js';
import { MEMBER_RULES } from '../greenhouse/onboarding.js';
import { guardrailsOn, isEnforced } from '../guardrails/guardrail.js';
import type { MemberRoles } from '../guardrails/role-rules.js';
import { addsTo, holdersOf, type Violation, violationOf, wideningOf } from '../guardrails/violation.js';
import { ROLEGATE_NAMESPACE } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { allowsNoMore } from '../rbac/diff.js';
import type { Live, Managed } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, subjectKey, uniqueSubjects, user } from '../rbac/subject.js';
import { isKubernetesOwn } from '../risks/kubernetes-own.js';
import { grantorOf } from './member-rbac.js';
import { termsOfGrantor } from './restrictions.js';

// Bindings share ClusterRoles, so writing a role can give access to people whom no changed binding names.

/** The RBAC of a member on which a Guardrail holds, with the writes that are on their way to it. */
export interface GuardedMember {
  roles: MemberRoles;
  /** The bindings to a ClusterRole, whoever made them. */
  boundTo(clusterRole: string): Live[];
  /** The username under which Rolegate signs in there. */
  identity: string | undefined;
}

/** The name of the binding that `onboard --auth oidc` makes has the organization and the Cluster after this. */
const OIDC_BINDING = `${MEMBER_ACCOUNT}:`;

/** Whether a subject is one under which `onboard` lets Rolegate sign in, for any organization, with no more rules. */
function isOnboarded({ metadata, roleRef }: Managed, subject: Subject, rules: PolicyRule[]): boolean {
  if (roleRef?.name !== MEMBER_ACCOUNT || !allowsNoMore(rules, MEMBER_RULES)) return false;
  return metadata.name.startsWith(OIDC_BINDING)
    ? subject.kind === 'User' &&
        !!subject.name?.endsWith(`system:serviceaccount:${metadata.name.slice(OIDC_BINDING.length)}`)
    : subjectKey(subject) === `ServiceAccount ${ROLEGATE_NAMESPACE}/${MEMBER_ACCOUNT}`;
}

/** The subjects of a binding on a member that Guardrails judge: all but Kubernetes' own and Rolegate's. */
export function judgedSubjects(binding: Managed, rules: PolicyRule[], identity: string | undefined): Subject[] {
  const ours = identity === undefined ? undefined : subjectKey(user(identity));
  return uniqueSubjects(binding.subjects ?? []).filter(
    (subject) =>
      subjectKey(subject) !== ours &&
      !isKubernetesOwn(binding, subject, rules) &&
      !isOnboarded(binding, subject, rules),
  );
}

/**
 * The violations that writing a ClusterRole would add on a member, for those who are bound to it or to a role that
 * collects it. `teamRole` is the name of the TeamRole that it stands for.
 */
export function violationsOfWriting(
  role: Managed,
  teamRole: string,
  member: GuardedMember,
  { cluster, hub, now }: { cluster: KubeObject; hub: State; now: number },
): Violation[] {
  const guardrails = guardrailsOn(hub, cluster).filter(isEnforced);
  const [before, after] = [member.roles, member.roles.with(role)];
  const stored = before.all.find(({ metadata }) => metadata.name === role.metadata.name);
  const changing = after.all.filter((other) => other === role || other.aggregationRule);
  return changing.flatMap((changed) => {
    const { name } = changed.metadata;
    const [widening, widenedBefore] = [role, stored].map((one) =>
      changed === role ? wideningOf(teamRole, one) : undefined,
    );
    const [rules, earlier] = [after.rulesOf(name), { rules: before.rulesOf(name), widening: widenedBefore }];
    if (!widening && allowsNoMore(rules, earlier.rules)) return [];
    return member.boundTo(name).flatMap((binding) => {
      const grantor = grantorOf(binding);
      const [{ namespace }, onRequest] = [binding.metadata, grantor && termsOfGrantor(grantor, hub)];
      return holdersOf(judgedSubjects(binding, rules, member.identity), widening)
        .flatMap((subject) =>
          guardrails.flatMap(
            (one) => violationOf(one, { subject, namespace, rules, widening, onRequest }, cluster, now) ?? [],
          ),
        )
        .filter((violation) => addsTo(violation, earlier));
    });
  });
}
