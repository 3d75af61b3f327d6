import * as z from 'zod';
import { type KubeObject, metadataSchema } from '../kubernetes/object.js';
import type { Live, ManagedKind } from '../rbac/managed.js';
import { CLUSTER_ANNOTATION, markedOwner } from '../rbac/mark.js';
import { aggregationRuleSchema, type PolicyRule, policyRuleSchema } from '../rbac/policy-rule.js';
import { subjectSchema } from '../rbac/subject.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import type { MemberGap } from './entry.js';

/** What one member said about itself. */
export interface MemberReading {
  /** Its roles, bindings and namespaces. Absent if it could not be read. */
  objects?: Live[] | undefined;
  /** The username under which Rolegate signs in there. */
  identity?: string | undefined;
  gap?: Omit<MemberGap, 'cluster'> | undefined;
}

const read = readerOf(
  z.object({
    metadata: metadataSchema.optional(),
    rules: z.array(policyRuleSchema).optional(),
    aggregationRule: aggregationRuleSchema.optional(),
    roleRef: z.object({ kind: z.string().optional(), name: z.string().optional() }).optional(),
    subjects: z.array(subjectSchema).optional(),
  }),
);

/** Keeps of a member's object what a review needs. Most roles are the same on every member, so rules are shared. */
export function memberObjectReader(): (kind: ManagedKind, raw: KubeObject) => Live {
  const shared = new Map<string, PolicyRule[]>();
  return (kind, raw) => {
    const { metadata = {}, rules = [], aggregationRule, roleRef, subjects } = read(raw, ignoreFaults);
    const { name = '', namespace, labels, annotations, deletionTimestamp } = metadata;
    const text = JSON.stringify(rules);
    if (!shared.has(text)) shared.set(text, rules);
    const writer = annotations?.[CLUSTER_ANNOTATION];
    return {
      kind,
      metadata: {
        name,
        namespace,
        labels,
        deletionTimestamp,
        ...(writer && { annotations: { [CLUSTER_ANNOTATION]: writer } }),
      },
      owner: markedOwner({ name, labels, managedFields: raw.metadata?.managedFields }),
      rules: shared.get(text),
      aggregationRule,
      roleRef: roleRef && { apiGroup: '', kind: roleRef.kind ?? '', name: roleRef.name ?? '' },
      // In a RoleBinding, a ServiceAccount without a namespace is one of the binding's.
      subjects: subjects?.map((subject) =>
        subject.kind === 'ServiceAccount' ? { ...subject, namespace: subject.namespace || namespace } : subject,
      ),
    };
  };
}
