import * as z from 'zod';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, ContentRule, GuardRule, WarningRule } from '../admission/rule.js';
import { inspectorOf, needsCreate, ownerGuard } from '../admission/rule.js';
import { type KubeObject, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { checkLabelSelector, checkLabels } from '../kubernetes/selectors.js';
import { failure, type Outcome, statusSchema } from '../kubernetes/status.js';
import { aggregationRuleSchema, checkPolicyRule, policyRuleSchema } from '../rbac/policy-rule.js';
import { reportTypos } from '../rbac/resource-names.js';
import { describeFault } from '../values/fault.js';
import { equivalent } from '../values/json.js';
import { readerOf } from '../values/shape.js';

const schema = objectSchema(
  'A set of permissions. It becomes a ClusterRole on each Cluster where a TeamRoleBinding grants it.',
  z
    .object({
      rules: z.array(policyRuleSchema).optional().describe('The permissions. Not together with aggregationRule.'),
      aggregationRule: aggregationRuleSchema.optional().describe('Takes the permissions from other ClusterRoles.'),
      labels: z.record(z.string(), z.string()).optional().describe('Labels of the ClusterRole, for aggregation.'),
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
  content: [rulesOrAggregation, rulesAreValid, aggregationIsValid, labelsAreValid, keysAreSpeltRight],
  ifInvalid: () => 'an invalid TeamRole grants nothing: all access through it will be revoked, on every cluster',
  warnings: [rulesHaveTypos, keysHaveEffect({})],
  guards: [specGuard, ownerGuard(TYPES.TeamRole)],
};

export const inspectTeamRole = inspectorOf(teamRoleKind);

export function roleOutcome(stored: KubeObject): Outcome {
  const { fault } = inspectTeamRole(stored);
  return fault
    ? failure('InvalidTeamRole', `The role is invalid and grants nothing: ${describeFault(fault)}`)
    : { ok: true, reason: 'Reconciled', message: 'The role is valid' };
}
