import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule, GuardRule, ImmutabilityRule, WarningRule } from '../admission/rule.js';
import { inspectorOf, needsCreate, ownerGuard } from '../admission/rule.js';
import { type KubeObject, lastAppliedOf, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { checkLabelSelector, checkLabels } from '../kubernetes/selectors.js';
import { failure, type Outcome, statusSchema } from '../kubernetes/status.js';
import { aggregationRuleSchema, checkPolicyRule, policyRuleSchema } from '../rbac/policy-rule.js';
import { reportTypos } from '../rbac/resource-names.js';
import { describeFault } from '../values/fault.js';
import { dig, equivalent } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { isBlank, quote } from '../values/text.js';
import { MEMBER_ACCOUNT, RBAC_PREFIX } from './labels.js';

const schema = objectSchema(
  'A set of permissions. It becomes a ClusterRole on each Cluster where a TeamRoleBinding grants it, or names one that is there.',
  z
    .object({
      rules: z.array(policyRuleSchema).optional().describe('The permissions. Not together with aggregationRule.'),
      aggregationRule: aggregationRuleSchema.optional().describe('Takes the permissions from other ClusterRoles.'),
      labels: z.record(z.string(), z.string()).optional().describe('Labels of the ClusterRole, for aggregation.'),
      clusterRoleRef: z
        .string()
        .optional()
        .describe('A ClusterRole that is already on the members. Not together with another field; cannot change.'),
    })
    .describe('The permissions, or where to take them from.'),
);

export type TeamRole = z.infer<typeof schema>;

const rulesOrAggregation: ContentRule<TeamRole> = {
  id: 'teamrole-rules-or-aggregation',
  check({ spec }, report) {
    if (!spec?.rules?.length || !spec.aggregationRule) return;
    report(
      'spec.aggregationRule',
      'a cluster overwrites the rules of an aggregated role; move spec.rules to a TeamRole that this one selects',
    );
  },
};

const rulesAreValid: ContentRule<TeamRole> = {
  id: 'teamrole-policy-rule',
  check({ spec }, report) {
    for (const [index, rule] of spec?.rules?.entries() ?? []) checkPolicyRule(rule, `spec.rules[${index}]`, report);
  },
};

const aggregationIsValid: ContentRule<TeamRole> = {
  id: 'teamrole-aggregation',
  check({ spec }, report) {
    if (!spec?.aggregationRule) return;
    const field = 'spec.aggregationRule.clusterRoleSelectors';
    const selectors = spec.aggregationRule.clusterRoleSelectors ?? [];
    if (selectors.length === 0) report(field, 'nothing is selected; add a selector or remove spec.aggregationRule');
    for (const [index, selector] of selectors.entries()) checkLabelSelector(selector, `${field}[${index}]`, report);
  },
};

const labelsAreValid: ContentRule<TeamRole> = {
  id: 'teamrole-labels',
  check: ({ spec }, report) => checkLabels(spec?.labels, 'spec.labels', report),
};

const REFERENCE = 'spec.clusterRoleRef';

const referenceStandsAlone: ContentRule<TeamRole> = {
  id: 'teamrole-reference-alone',
  check({ spec }, report) {
    if (spec?.clusterRoleRef === undefined) return;
    for (const field of ['rules', 'aggregationRule', 'labels'] as const) {
      if (equivalent(spec[field], undefined)) continue;
      report(`spec.${field}`, `Rolegate never changes the role that ${REFERENCE} names; remove one of the two fields`);
    }
  },
};

/** Why a TeamRole cannot refer to a ClusterRole of this name, if it cannot. */
export function whyNotReferable(name: string): string | undefined {
  if (isBlank(name)) return 'the name is blank; name a ClusterRole or remove the field';
  if (/[/%]|^\.\.?$/.test(name))
    return `${quote(name)} is not a ClusterRole's name; give the name alone, such as "edit"`;
  if (name.startsWith(RBAC_PREFIX) || name === MEMBER_ACCOUNT)
    return `${quote(name)} is a role of Rolegate's own, which it may change or delete; bind a TeamRole with those rules`;
  return undefined;
}

const referenceIsValid: ContentRule<TeamRole> = {
  id: 'teamrole-reference-name',
  check({ spec: { clusterRoleRef } = {} }, report) {
    const fault = clusterRoleRef === undefined ? undefined : whyNotReferable(clusterRoleRef);
    if (fault) report(REFERENCE, fault, clusterRoleRef);
  },
};

/** A roleRef cannot change, so every binding on the members would be deleted before its successor is made. */
const referenceIsFixed: ImmutabilityRule<TeamRole> = {
  id: 'teamrole-reference-immutable',
  check({ spec }, old, report) {
    if (spec?.clusterRoleRef === old.spec?.clusterRoleRef) return;
    report(REFERENCE, 'it cannot be added, changed or removed; create another TeamRole, and bind that one first');
  },
};

/** The API server drops a field that the CRD lacks before admission sees it, but kubectl's annotation still has it. */
function hasLostReference({ metadata, spec }: TeamRole): boolean {
  return equivalent(spec, undefined) && Boolean(dig(lastAppliedOf(metadata), 'spec', 'clusterRoleRef'));
}

const referenceIsPruned: WarningRule<TeamRole> = {
  id: 'teamrole-reference-pruned',
  check(role, _context, warn) {
    if (hasLostReference(role))
      warn(REFERENCE, `the installed CRD drops ${REFERENCE}, so this TeamRole grants nothing; upgrade the CRD`);
  },
};

const rulesHaveTypos: WarningRule<TeamRole> = {
  id: 'teamrole-slip',
  check({ spec }, _context, warn) {
    for (const [index, rule] of spec?.rules?.entries() ?? []) reportTypos(rule, `spec.rules[${index}]`, warn);
  },
};

const specGuard: GuardRule<TeamRole> = {
  id: 'guard-teamrole-spec',
  onUpdate: (role, old) =>
    equivalent(role.spec, old.spec) ? undefined : needsCreate(TYPES.TeamRole, old, 'changing the spec of a TeamRole'),
};

export const teamRoleKind: AdmittedKind<TeamRole> = {
  type: TYPES.TeamRole,
  schema,
  read: readerOf(schema),
  status: statusSchema({}),
  content: [
    rulesOrAggregation,
    rulesAreValid,
    aggregationIsValid,
    labelsAreValid,
    referenceStandsAlone,
    referenceIsValid,
    keysAreSpeltRight,
  ],
  ifInvalid: () => 'an invalid TeamRole grants nothing: all access through it will be revoked, on every cluster',
  immutable: [referenceIsFixed],
  warnings: [rulesHaveTypos, referenceIsPruned, keysHaveEffect({})],
  guards: [specGuard, ownerGuard(TYPES.TeamRole)],
};

export const inspectTeamRole = inspectorOf(teamRoleKind);

export function roleOutcome(stored: KubeObject): Outcome {
  const { object, fault } = inspectTeamRole(stored);
  if (fault) return failure('InvalidTeamRole', `The role is invalid and grants nothing: ${describeFault(fault)}`);
  const emptiness = `, but empty, so it grants nothing. If it was written with ${REFERENCE}, the installed CRD is too old`;
  return {
    ok: true,
    reason: 'Reconciled',
    message: `The role is valid${equivalent(object.spec, undefined) ? emptiness : ''}`,
  };
}
