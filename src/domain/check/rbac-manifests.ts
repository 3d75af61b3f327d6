import * as z from 'zod';
import { DNS_LABEL_HINT, isDnsLabel } from '../kubernetes/names.js';
import { apiVersionOf, RBAC, type ResourceType } from '../kubernetes/resource-types.js';
import { checkLabelSelector } from '../kubernetes/selectors.js';
import { aggregationRuleSchema, checkPolicyRule, policyRuleSchema, subjectSchema } from '../rbac/policy-rule.js';
import { checkSubject } from '../rbac/subject.js';
import { fieldSegments, type Report } from '../values/fault.js';
import { dig, isAbsent, isObject, type JsonObject, own } from '../values/json.js';
import { readerOf } from '../values/shape.js';
import { quote, suggest } from '../values/text.js';
import { manifestMetadataSchema, unknownFields } from './manifest-faults.js';
import type { SoughtKinds } from './sought-kinds.js';

const KINDS = ['Role', 'ClusterRole', 'RoleBinding', 'ClusterRoleBinding'] as const;
export type RbacKind = (typeof KINDS)[number];

/** OpenShift stores the roles and bindings of this group as RBAC, though their fields differ. */
const OPENSHIFT = 'authorization.openshift.io';

/** The kind of an RBAC object in any version of its API. */
export function rbacKindOf({ group, kind }: ResourceType): RbacKind | undefined {
  return group === RBAC ? KINDS.find((known) => known === kind) : undefined;
}

function isMeantAsRbac({ group, kind }: ResourceType): boolean {
  if (group === RBAC) return true;
  // A group without a dot is no custom resource's, so it can only be a slip for that of RBAC.
  const mayBeRbac = !group.includes('.') || group === OPENSHIFT || suggest(group, [RBAC]) !== undefined;
  return mayBeRbac && KINDS.some((known) => known === kind);
}

export const RBAC_KINDS: SoughtKinds = {
  includes: isMeantAsRbac,
  needs: (type) => isMeantAsRbac(type) || type.kind === 'Namespace',
  isDistinctive: (kind) => KINDS.some((known) => known === kind),
  isMeantBy: (document) =>
    isObject(document) &&
    (KINDS.some((kind) => kind === document.kind) ||
      Object.values(document).some((value) => typeof value === 'string' && value.startsWith(`${RBAC}/v`)) ||
      (isObject(document.roleRef) && isObject(document.metadata))),
  apiVersionPattern: /\brbac\.authorization\.k8s\.io\b/,
  kindPattern: /\b(Cluster)?Role(Binding)?(List)?\b/,
  isForKubectl: false,
};

/** Why an object that is meant as RBAC has none of its types. */
export function rbacTypeFault(type: ResourceType): { field: string; message: string } {
  if (type.group === OPENSHIFT)
    return { field: 'apiVersion', message: `OpenShift's own ${type.kind} is not read; export it from ${RBAC}` };
  if (type.group !== RBAC)
    return { field: 'apiVersion', message: `there is no ${type.kind} in ${quote(apiVersionOf(type))}; use ${RBAC}/v1` };
  const meant = suggest(type.kind, KINDS);
  const advice = meant ? `did you mean ${meant}?` : `use one of ${KINDS.join(', ')}`;
  return { field: 'kind', message: `there is no kind ${quote(type.kind)}; ${advice}` };
}

const text = z.string().optional();
/** A field that is common in manifests or in dumps of older clusters, and that has no effect on access. */
const ignored = z.unknown().optional();

const envelope = z.object({
  apiVersion: text,
  kind: text,
  metadata: manifestMetadataSchema.extend({ clusterName: ignored }).optional(),
  status: ignored,
  sops: ignored,
});
const role = envelope.extend({ rules: z.array(policyRuleSchema).optional() });
const clusterRole = role.extend({ aggregationRule: aggregationRuleSchema.optional() });
const binding = envelope.extend({
  roleRef: z.object({ apiGroup: text, kind: text, name: text, namespace: ignored }).optional(),
  subjects: z.array(subjectSchema.extend({ apiVersion: ignored })).optional(),
});
const SCHEMAS = { Role: role, ClusterRole: clusterRole, RoleBinding: binding, ClusterRoleBinding: binding };
const readFields = readerOf(clusterRole.extend(binding.shape));

function valueAt(object: unknown, field: string): unknown {
  return fieldSegments(field).reduce(
    (value, key) => (Array.isArray(value) ? value[Number(key)] : dig(value, key)),
    object,
  );
}

/**
 * Reports what leaves the meaning of an RBAC manifest in doubt. It does not report a missing namespace, which the tool
 * that applies the manifest may fill in, nor a fault that cannot change who holds what, such as a subject's apiGroup.
 */
export function checkRbacManifest(kind: RbacKind, object: JsonObject, report: Report): void {
  for (const { field, message } of unknownFields(SCHEMAS[kind], object))
    if (!isAbsent(valueAt(object, field))) report(field, message);
  const {
    metadata = {},
    rules = [],
    aggregationRule,
    roleRef,
    subjects = [],
  } = readFields(object, (field, message) => {
    if (!/^metadata\.(?!name|labels)/.test(field)) report(field, message);
  });

  if (!metadata.name) report('metadata.name', 'an object needs a name; give one');
  for (const [index, rule] of rules.entries()) checkPolicyRule(rule, `rules[${index}]`, report);
  for (const [index, selector] of aggregationRule?.clusterRoleSelectors?.entries() ?? [])
    checkLabelSelector(selector, `aggregationRule.clusterRoleSelectors[${index}]`, report);
  for (const [index, { kind, name }] of subjects.entries())
    checkSubject({ kind, name, namespace: 'any' }, `subjects[${index}]`, report);

  const roleKinds = own({ RoleBinding: ['Role', 'ClusterRole'], ClusterRoleBinding: ['ClusterRole'] }, kind);
  if (!roleKinds) return;
  if (!roleRef?.name) report('roleRef', 'a binding needs a roleRef with a kind and a name; give one');
  else if (!roleKinds.includes(roleRef.kind ?? ''))
    report(
      'roleRef.kind',
      `${quote(roleRef.kind ?? '')} is not a kind that a ${kind} can bind; use ${roleKinds.join(' or ')}`,
    );
}

export function checkNamespaceName(namespace: string, field: string, report: Report): void {
  if (!isDnsLabel(namespace)) report(field, `${quote(namespace)} is not a namespace name; ${DNS_LABEL_HINT}`);
}
