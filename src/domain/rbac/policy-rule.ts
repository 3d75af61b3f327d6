import * as z from 'zod';
import { RBAC } from '../kubernetes/resource-types.js';
import { labelSelectorSchema } from '../kubernetes/selectors.js';
import type { Report } from '../values/fault.js';

const names = (description: string) => z.array(z.string()).optional().describe(description);

export const policyRuleSchema = z.object({
  apiGroups: names('API groups of the resources. "" is the core group, "*" is every group.'),
  resources: names('Resources such as "pods" or "pods/log". "*" is every resource.'),
  resourceNames: names('Limits the rule to objects with these names.'),
  nonResourceURLs: names('Paths such as "/healthz", in place of resources. A final "*" matches any rest.'),
  verbs: names('Verbs such as "get". "*" is every verb.'),
});

export const aggregationRuleSchema = z.object({
  clusterRoleSelectors: z
    .array(labelSelectorSchema)
    .optional()
    .describe('The role has the rules of every ClusterRole that any of these selects.'),
});

export type PolicyRule = z.infer<typeof policyRuleSchema>;
export type AggregationRule = z.infer<typeof aggregationRuleSchema>;

export const READ_VERBS = ['get', 'list', 'watch'];
export const EDIT_VERBS = [...READ_VERBS, 'create', 'update', 'patch', 'delete'];

/** What Kubernetes demands of a ClusterRole's rule. */
export function checkPolicyRule(rule: PolicyRule, field: string, report: Report): void {
  if (!rule.verbs?.length) report(`${field}.verbs`, 'a rule needs verbs; list at least one, such as "get"');
  if (rule.nonResourceURLs?.length) {
    if (rule.apiGroups?.length || rule.resources?.length || rule.resourceNames?.length) {
      report(`${field}.nonResourceURLs`, 'a rule covers resources or URLs, not both; split it into two rules');
    }
    return;
  }
  if (!rule.apiGroups?.length) report(`${field}.apiGroups`, 'a rule needs API groups; use [""] for the core group');
  if (!rule.resources?.length)
    report(`${field}.resources`, 'a rule needs resources; list at least one, such as "pods"');
}

export function aggregateLabelled(key: string, value: string): AggregationRule {
  return { clusterRoleSelectors: [{ matchLabels: { [key]: value } }] };
}

/** It is apart from the functions on subjects, since the review page bundles those and must not load zod. */
export const subjectSchema = z.object({
  apiGroup: z.string().optional().describe(`${RBAC} for a User or Group (the default); empty for a ServiceAccount.`),
  kind: z.string().optional().describe('User, Group or ServiceAccount.'),
  name: z.string().optional().describe('The name of the user, group or ServiceAccount.'),
  namespace: z.string().optional().describe('The namespace of a ServiceAccount.'),
});
