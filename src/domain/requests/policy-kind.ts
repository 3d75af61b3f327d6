import { needsCreate } from '../admission/create-guard.js';
import { keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, GuardRule, WarningRule } from '../admission/rule.js';
import { clusterIsMissing, patternIsReserved, roleIsMissing } from '../greenhouse/binding-warnings.js';
import { failure, type Outcome } from '../kubernetes/condition.js';
import type { KubeObject } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { isKnownMissing, type State } from '../kubernetes/state.js';
import { acceptanceGuard } from '../risks/acceptance.js';
import { describeFault } from '../values/fault.js';
import { equivalent } from '../values/json.js';
import { isBlank, quote } from '../values/text.js';
import { barePolicyKind, inspectPolicy, type Policy, teamListsOf } from './policy.js';

const teamIsMissing: WarningRule<Policy> = {
  id: 'policy-team-missing',
  check(policy, { state }, warn) {
    for (const [field, teams] of teamListsOf(policy)) {
      teams.forEach((name, index) => {
        if (isBlank(name) || !isKnownMissing(state, TYPES.Team, policy.metadata?.namespace ?? '', name)) return;
        warn(`${field}[${index}]`, `Team ${quote(name, 63)} does not exist yet, so nobody counts as its member`);
      });
    }
  },
};

const specGuard: GuardRule<Policy> = {
  id: 'guard-policy-spec',
  onUpdate(policy, old) {
    const isSame = equivalent({ ...policy, metadata: undefined }, { ...old, metadata: undefined });
    return isSame ? undefined : needsCreate(TYPES.AccessPolicy, old, 'changing the spec of an AccessPolicy');
  },
};

const MISSING_REFERENCES: [reason: string, rule: WarningRule<Policy>][] = [
  ['TeamRoleNotFound', roleIsMissing],
  ['TeamNotFound', teamIsMissing],
  ['EmptyClusterList', clusterIsMissing],
];

export const policyKind: AdmittedKind<Policy> = {
  ...barePolicyKind,
  warnings: [...MISSING_REFERENCES.map(([, rule]) => rule), patternIsReserved, keysHaveEffect({ grants: true })],
  guards: [specGuard, acceptanceGuard(TYPES.AccessPolicy)],
};

/** What a policy's `Ready` says. */
export function policyOutcome(stored: KubeObject, context: { state: State; now: number }): Outcome {
  const { object: policy, fault } = inspectPolicy(stored);
  if (fault) return failure('InvalidAccessPolicy', `The policy is invalid and covers nothing: ${describeFault(fault)}`);
  const problems: Outcome[] = [];
  for (const [reason, rule] of MISSING_REFERENCES)
    rule.check(policy, context, (field, message) => problems.push(failure(reason, describeFault({ field, message }))));
  return (
    problems[0] ?? { ok: true, reason: 'Reconciled', message: 'The policy is valid, and all that it names exists' }
  );
}
