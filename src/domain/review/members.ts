import * as z from 'zod';
import { readServerRecord } from '../cluster/state.js';
import { fieldSetAt, type KubeObject, metadataSchema } from '../kubernetes/object.js';
import { type Maker, makerOf } from '../rbac/makers.js';
import { CLUSTER_ANNOTATION, type Live, type ManagedKind, markedOwner } from '../rbac/managed.js';
import { aggregationRuleSchema, type PolicyRule, policyRuleSchema, subjectSchema } from '../rbac/policy-rule.js';
import type { KnownResource } from '../rbac/resource-names.js';
import { withAccountNamespaces } from '../rbac/subject.js';
import { getOrInsert } from '../values/collections.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { compareText } from '../values/text.js';
import type { MemberGap } from './entry.js';
import type { Warning } from './warnings.js';

export interface MemberObject extends Live {
  /** Absent for Rolegate's own objects, which have an `owner`, and for those that a person or a script made. */
  maker?: Maker | undefined;
  /** For a binding: when it was made, and when it last got subjects. */
  createdAt?: number | undefined;
  subjectsSetAt?: number | undefined;
}

/** What one member said about itself. */
export interface MemberReading {
  /** Its roles, bindings and namespaces. Absent if it could not be read. */
  objects?: MemberObject[] | undefined;
  /** The username under which Rolegate signs in there. */
  identity?: string | undefined;
  gap?: Omit<MemberGap, 'cluster'> | undefined;
  /** Files may hold only a part of a cluster's RBAC, so a role that they lack is unknown and not missing. */
  isFromFiles?: boolean | undefined;
  /** By `describeObject`: why files leave the meaning of an object in doubt. */
  faults?: ReadonlyMap<string, string> | undefined;
  /** Its ServiceAccounts as `namespace/name`, if the reader may list them. */
  serviceAccounts?: ReadonlySet<string> | undefined;
  /** What its discovery lists, if that was asked. */
  resources?: readonly KnownResource[] | undefined;
}

/** Why a member was only partly read, if it refuses Rolegate's own credentials a list of Roles. */
export const ROLES_FORBIDDEN =
  'Rolegate may not list Roles there; apply manifests/member/rbac.yaml again, or run onboard';

/** The UID of the member's kube-system, by which a cluster is known. */
export function serverIdOf({ objects = [] }: MemberReading): string | undefined {
  return objects.find(({ kind, metadata }) => kind === 'Namespace' && metadata.name === 'kube-system')?.metadata.uid;
}

/** Says so if what was read is seen to be another API server than the one on record for the Cluster. */
export function whyAnotherServer(cluster: KubeObject, reading: MemberReading): string | undefined {
  const [expected, uid] = [readServerRecord(cluster.metadata).server, serverIdOf(reading)];
  if (expected === undefined || uid === undefined || uid === expected) return undefined;
  return `this is another cluster: its kube-system has the UID ${uid}, and that of the Cluster has ${expected}`;
}

export function whollyRead(members: ReadonlyMap<string, MemberReading>): string[] {
  return [...members].flatMap(([place, { gap }]) => (gap ? [] : place)).sort(compareText);
}

export function gapsOf(members: ReadonlyMap<string, MemberReading> | undefined): MemberGap[] {
  return [...(members ?? [])]
    .flatMap(([cluster, { gap }]) => (gap ? [{ cluster, ...gap }] : []))
    .sort((left, right) => compareText(left.cluster, right.cluster));
}

export function gapWarning({ cluster, read, cause }: MemberGap, lacksHub: boolean): Warning {
  const message =
    read === 'partly'
      ? `${cluster} was only partly read, so what its Roles allow is unknown: ${cause}`
      : `${cluster} could not be read${lacksHub ? '' : ', so only what the hub knows of it is shown'}: ${cause}`;
  return { cause: 'unread-member', message, places: [cluster] };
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
export function memberObjectReader(): (kind: ManagedKind, raw: KubeObject) => MemberObject {
  const shared = new Map<string, PolicyRule[]>();
  return (kind, raw) => {
    const { metadata = {}, rules = [], aggregationRule, roleRef, subjects } = read(raw, ignoreFaults);
    const { name = '', namespace, labels, annotations, creationTimestamp = '', deletionTimestamp, uid } = metadata;
    const writer = annotations?.[CLUSTER_ANNOTATION];
    const { managedFields, ownerReferences } = raw.metadata ?? {};
    // A namespace stays when the binding that created it has gone, so it says nothing about who uses the member now.
    const owner = kind === 'Namespace' ? undefined : markedOwner({ name, labels, managedFields });
    const isOthers = owner === undefined && kind !== 'Namespace';
    return {
      kind,
      metadata: {
        name,
        namespace,
        labels,
        deletionTimestamp,
        // A cluster is known by the UID of this namespace.
        ...(kind === 'Namespace' && name === 'kube-system' && { uid }),
        ...(writer && { annotations: { [CLUSTER_ANNOTATION]: writer } }),
      },
      owner,
      createdAt: (roleRef && Date.parse(creationTimestamp)) || undefined,
      subjectsSetAt: (roleRef && fieldSetAt(raw.metadata, 'subjects')) || undefined,
      maker: isOthers ? makerOf({ name, labels, annotations, managedFields, ownerReferences }) : undefined,
      rules: getOrInsert(shared, JSON.stringify(rules), () => rules),
      aggregationRule,
      roleRef: roleRef && { apiGroup: '', kind: roleRef.kind ?? '', name: roleRef.name ?? '' },
      subjects: withAccountNamespaces(subjects, namespace),
    };
  };
}
