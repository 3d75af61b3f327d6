import { z } from 'zod';
import { inspectorOf } from '../admission/content.js';
import { needsCreate, ownerGuard } from '../admission/create-guard.js';
import type { AdmittedKind, ContentRule, DeletionRule, GuardRule } from '../admission/rule.js';
import { equivalent } from '../json.js';
import { checkLabelSelector, checkLabels } from '../label-selector.js';
import { isBeingDeleted, objectSchema } from '../object.js';
import { aggregationRuleSchema, checkPolicyRule, policyRuleSchema } from '../rbac/policy-rule.js';
import { TYPES } from '../resource-types.js';
import { readerOf } from '../shape.js';
import { listOf } from '../state.js';
import { listNames, quote } from '../text.js';
import { inspectBinding } from './binding-kinds.js';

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

const notInUse: DeletionRule<TeamRole> = {
  id: 'teamrole-in-use',
  gate({ metadata: { namespace = '', name = '' } = {} }) {
    return {
      reads: [{ type: TYPES.TeamRoleBinding, namespace }],
      objection(state) {
        const users = [...listOf(state, TYPES.TeamRoleBinding, namespace)]
          .filter((binding) => !isBeingDeleted(binding) && inspectBinding(binding).object.role === name)
          .map((binding) => binding.metadata.name);
        if (users.length === 0) return undefined;
        return `TeamRole ${quote(name)} is still in use; first delete these TeamRoleBindings: ${listNames(users, 100)}`;
      },
    };
  },
};

const specGuard: GuardRule<TeamRole> = {
  id: 'guard-teamrole-spec',
  gate: (role, old) =>
    equivalent(role.spec, old.spec) ? undefined : needsCreate(TYPES.TeamRole, old, 'changing the spec of a TeamRole'),
};

export const teamRoleKind: AdmittedKind<TeamRole> = {
  type: TYPES.TeamRole,
  schema,
  read: readerOf(schema),
  content: [rulesOrAggregation, rulesAreValid, aggregationIsValid, labelsAreValid],
  guards: [specGuard, ownerGuard(TYPES.TeamRole)],
  deletion: [notInUse],
};

export const inspectTeamRole = inspectorOf(teamRoleKind);
