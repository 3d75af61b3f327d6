import type { Caller } from '../admission/rule.js';
import { clusterRoleFor } from '../greenhouse/cluster-role.js';
import { inspectTeamRole, type TeamRole } from '../greenhouse/team-role.js';
import { type Guardrail, guardrailsIn, holdsOn } from '../guardrails/guardrail.js';
import type { ClusterViolation } from '../guardrails/refusal.js';
import { rulesBeside } from '../guardrails/role-rules.js';
import { describeViolation, type OnRequest, violationOf, wideningOf } from '../guardrails/violation.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { findUnlessDeleted, type State } from '../kubernetes/state.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { user } from '../rbac/subject.js';
import { parseDuration } from '../values/time.js';
import { policyOf } from './coverage.js';
import type { Policy } from './policy.js';
import { type AccessRequest, callerIn, inspectRequest } from './request.js';

// Access on request as Guardrails see it: they may allow under a strict policy what they otherwise forbid.

function termsUnder(policy: Policy, requester: Caller | undefined, state: State): OnRequest {
  const eligible = policy.teamRefs.map(
    (team) => findUnlessDeleted(state, 'Team', policy.metadata?.namespace, team)?.spec?.mappedIdPGroup,
  );
  return {
    maxDuration: parseDuration(policy.maxDuration),
    approvals: policy.approvals ?? 0,
    groups: requester?.groups.filter((name) => eligible.includes(name)),
  };
}

/** The terms of a policy, or those of the policy behind a request. There are none if that is missing or invalid. */
export function requestTermsOf(stored: KubeObject | undefined, state: State): OnRequest | undefined {
  if (!stored) return undefined;
  const request = stored.kind === 'AccessPolicy' ? undefined : inspectRequest(stored).object;
  const policy = policyOf(request ?? { metadata: stored.metadata, spec: { policy: stored.metadata.name } }, state);
  return policy && termsUnder(policy, request && callerIn(request.spec?.requester), state);
}

/** The violations in what a request asks for. `rulesOf` says which of its role's rules count. */
export function violationsOfRequest(
  request: AccessRequest,
  guardrails: readonly Guardrail[],
  { state, now }: { state: State; now: number },
  rulesOf: (role: TeamRole) => (cluster: KubeObject) => PolicyRule[],
): ClusterViolation[] {
  const { metadata: { namespace: organization } = {}, spec = {} } = request;
  const policy = guardrails.length > 0 ? policyOf(request, state) : undefined;
  const storedRole = policy && findUnlessDeleted(state, 'TeamRole', organization, policy.role);
  if (!policy || !storedRole) return [];
  const role = inspectTeamRole(storedRole).object;
  const [rulesOn, widening] = [rulesOf(role), wideningOf(policy.role, clusterRoleFor(role))];
  const [subject, onRequest] = [user(spec.terms?.username ?? ''), termsUnder(policy, callerIn(spec.requester), state)];
  return (spec.clusters ?? []).flatMap((name) => {
    const cluster = findUnlessDeleted(state, 'Cluster', organization, name);
    if (!cluster) return [];
    return guardrails
      .filter((guardrail) => holdsOn(guardrail, cluster))
      .flatMap((guardrail) =>
        (spec.namespaces?.length ? spec.namespaces : [undefined]).flatMap((namespace) => {
          const access = { subject, namespace, rules: rulesOn(cluster), widening, onRequest };
          const violation = violationOf(guardrail, access, cluster, now);
          return violation ? { ...violation, cluster: `Cluster ${name}` } : [];
        }),
      );
  });
}

/** Why a Guardrail that revokes ends this request, if one does. Guardrails that cannot be read end nothing. */
export function whyRevoked(request: AccessRequest, state: State, now: number): string | undefined {
  if (state.whyUnreadable?.(TYPES.Guardrail) !== undefined) return undefined;
  const revoking = guardrailsIn(state, request.metadata?.namespace).filter(
    ({ enforcement }) => enforcement === 'Revoke',
  );
  const [first] = violationsOfRequest(request, revoking, { state, now }, (role) => () => rulesBeside(role));
  return first && `${describeViolation(first)} on ${first.cluster}`;
}
