import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import {
  type AdmittedKind,
  type ContentRule,
  type GuardRule,
  inspectorOf,
  needsCreate,
  type WarningRule,
} from '../admission/rule.js';
import { type Binding, clusterSelectorSchema, readBinding } from '../greenhouse/binding.js';
import {
  checkTeamName,
  clusterIsMissing,
  labelSelectorIsValid,
  namespacesAreValid,
  oneClusterSelector,
  patternIsReserved,
  roleIsMissing,
} from '../greenhouse/binding-rules.js';
import type { StoredBinding } from '../greenhouse/binding-status.js';
import { asBeingDeleted, isBeingDeleted, type KubeObject, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { isKnownMissing, type State } from '../kubernetes/state.js';
import { failure, type Outcome, statusSchema } from '../kubernetes/status.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { memoized } from '../values/collections.js';
import { describeFault } from '../values/fault.js';
import { equivalent } from '../values/json.js';
import { type Reader, readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import { checkDuration } from '../values/time.js';

const names = z.array(z.string()).optional();

const schema = objectSchema(
  'Says who may ask for a TeamRole for a limited time, on which Clusters, and who must approve.',
  z
    .object({
      teamRoleRef: z.string().optional().describe('The TeamRole that may be asked for, in the same namespace.'),
      clusterSelector: clusterSelectorSchema.describe(
        'Where it may be asked for: exactly one of clusterName and labelSelector.',
      ),
      namespaces: names.describe(
        'If given, only these namespaces, or those that match a pattern such as shop-*, and never the whole cluster.',
      ),
      eligibleTeams: names.describe('The Teams whose members may ask.'),
      approverTeams: names.describe('The Teams whose members may approve, deny and end requests.'),
      approvals: z.number().optional().meta({
        description: 'How many people must approve. Required; with 0, access starts at once.',
        type: 'integer',
      }),
      maxDuration: z.string().optional().describe('The longest time that may be asked for, such as 4h. Required.'),
      usernamePrefix: z
        .object({
          hub: z.string().optional().describe("What the requester's name starts with on the hub. It is removed."),
          member: z.string().optional().describe('What is put before the rest, to give the name on the members.'),
        })
        .optional()
        .describe('For members that know users under another prefix than the hub does.'),
    })
    .describe('What may be asked for, by whom, and who decides.'),
);

/**
 * An AccessPolicy. Its `Binding` fields describe the most that it could lead to: the role for all its eligible Teams,
 * on all its Clusters. So the rules for bindings can check it too.
 */
export interface Policy extends Binding {
  approverTeams: readonly string[];
  approvals: number | undefined;
  maxDuration: string;
  usernamePrefix: { hub: string; member: string };
}

const readSchema = readerOf(schema);

const read: Reader<Policy> = (raw, report) => {
  const { metadata, spec = {} } = readSchema(raw, report);
  const { teamRoleRef, clusterSelector, namespaces, eligibleTeams: teamRefs, usernamePrefix } = spec;
  return {
    ...readBinding({ metadata, spec: { teamRoleRef, clusterSelector, namespaces, teamRefs } }, report),
    approverTeams: spec.approverTeams ?? [],
    approvals: spec.approvals,
    maxDuration: spec.maxDuration ?? '',
    usernamePrefix: { hub: usernamePrefix?.hub ?? '', member: usernamePrefix?.member ?? '' },
  };
};

function eachTeam({ teamRefs, approverTeams }: Policy, visit: (name: string, field: string) => void): void {
  for (const [index, name] of teamRefs.entries()) visit(name, `spec.eligibleTeams[${index}]`);
  for (const [index, name] of approverTeams.entries()) visit(name, `spec.approverTeams[${index}]`);
}

const roleIsNamed: ContentRule<Policy> = {
  id: 'policy-role-required',
  check({ role }, report) {
    if (isBlank(role)) report('spec.teamRoleRef', 'a policy needs a role; name a TeamRole in the same namespace');
  },
};

const teamsAreNamed: ContentRule<Policy> = {
  id: 'policy-teams',
  check(policy, report) {
    if (policy.teamRefs.length === 0) report('spec.eligibleTeams', 'nobody could ask; list at least one Team');
    eachTeam(policy, (name, field) => checkTeamName(name, field, report));
  },
};

const approvalsAreReachable: ContentRule<Policy> = {
  id: 'policy-approvals',
  check({ approvals, approverTeams }, report) {
    if (approvals === undefined || approvals < 0)
      report('spec.approvals', 'say how many people must approve: 1 or more, or 0 for access without approval');
    else if (approvals > 0 && approverTeams.length === 0)
      report('spec.approverTeams', 'approvals are needed, and nobody could give them; list at least one Team');
  },
};

const durationIsLimited: ContentRule<Policy> = {
  id: 'policy-max-duration',
  check: ({ maxDuration }, report) => checkDuration(maxDuration, 'spec.maxDuration', report),
};

const teamIsMissing: WarningRule<Policy> = {
  id: 'policy-team-missing',
  check(policy, { state }, warn) {
    eachTeam(policy, (name, field) => {
      if (isBlank(name) || !isKnownMissing(state, TYPES.Team, policy.metadata?.namespace ?? '', name)) return;
      warn(field, `Team ${quote(name, 63)} does not exist yet, so nobody counts as its member`);
    });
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
  type: TYPES.AccessPolicy,
  schema,
  read,
  status: statusSchema({}),
  content: [
    roleIsNamed,
    oneClusterSelector,
    labelSelectorIsValid,
    namespacesAreValid,
    teamsAreNamed,
    approvalsAreReachable,
    durationIsLimited,
    keysAreSpeltRight,
    acceptanceIsReadable,
  ],
  ifInvalid: () => 'an invalid policy covers nothing: its open requests will end',
  warnings: [...MISSING_REFERENCES.map(([, rule]) => rule), patternIsReserved, keysHaveEffect({ grants: true })],
  guards: [specGuard, acceptanceGuard(TYPES.AccessPolicy)],
};

export const inspectPolicy = inspectorOf(policyKind);

/** The binding that would give every eligible Team all that a policy allows. It keeps the kind AccessPolicy. */
export const policyAsBinding = memoized((stored: KubeObject): StoredBinding => {
  const { object: policy, fault } = inspectPolicy(stored);
  const { role: teamRoleRef, teamRefs, clusterName, labelSelector, namespaces } = policy;
  const { namespace, name } = stored.metadata;
  const spec = { teamRoleRef, teamRefs, clusterSelector: { clusterName, labelSelector }, namespaces };
  const binding = { kind: stored.kind, metadata: { namespace, name }, spec };
  // An invalid policy covers no request, so the checks must treat it like one that is being deleted.
  return fault || isBeingDeleted(stored) ? asBeingDeleted(binding) : binding;
});

/** What a policy's `Ready` condition says. */
export function policyOutcome(stored: KubeObject, context: { state: State; now: number }): Outcome {
  const { object: policy, fault } = inspectPolicy(stored);
  if (fault) return failure('InvalidAccessPolicy', `The policy is invalid and covers nothing: ${describeFault(fault)}`);
  const problems: Outcome[] = [];
  for (const [reason, rule] of MISSING_REFERENCES)
    rule.check(policy, context, (field, message) => problems.push(failure(reason, describeFault({ field, message }))));
  const message = 'The policy is valid, and all that it names exists';
  return problems[0] ?? { ok: true, reason: 'Reconciled', message };
}
