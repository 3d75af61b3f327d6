import * as z from 'zod';
import type { Parsed } from '../kubernetes/object.js';
import { conditionSchema, readyCondition, STANDARD_STATUS, statusConditionsSchema } from '../kubernetes/status.js';
import { memoized } from '../values/collections.js';
import type { bindingSchema } from './binding.js';

// A TeamRoleBinding's status as stored data: its schema, and all that is read back from it.

export const bindingStatusSchema = z
  .object({
    ...STANDARD_STATUS,
    statusConditions: statusConditionsSchema,
    clusters: z
      .array(
        z.object({
          clusterName: z.string().describe('The Cluster.'),
          condition: conditionSchema.optional().describe('RBACReady, for this Cluster alone.'),
        }),
      )
      .optional()
      .meta({
        description: 'Each selected Cluster, and each that still has to be cleaned.',
        'x-kubernetes-list-type': 'map',
        'x-kubernetes-list-map-keys': ['clusterName'],
      }),
    pendingRevocations: z
      .array(
        z.object({
          clusterName: z.string().describe('The Cluster.'),
          reason: z.string().describe('RevocationFailed, or RestoreGrace if the access is kept in case of a restore.'),
        }),
      )
      .optional()
      .describe('The Clusters on which access that the hub has withdrawn is still there.'),
    observedSources: z
      .string()
      .optional()
      .describe('A hash of the versions of the binding, its TeamRole and its Teams that this status describes.'),
  })
  .describe('Whether the RBAC is in place.');

export type StoredBinding = Parsed<z.infer<typeof bindingSchema>, z.infer<typeof bindingStatusSchema>>;

export const CONNECTION_FAILED = 'ClusterConnectionFailed';
export const RECONCILE_FAILED = 'RBACReconcileFailed';
export const REVOCATION_FAILED = 'RevocationFailed';
export const RESTORE_GRACE = 'RestoreGrace';

export type RevocationReason = typeof REVOCATION_FAILED | typeof RESTORE_GRACE;

/** Starts a Cluster's message if nothing of the binding can be there. */
export const NOT_APPLIED = 'Not applied: ';

/** Where the installed CRD prunes `pendingRevocations`, the message of each such Cluster starts with one of these. */
export const REVOCATION_PREFIXES = { [REVOCATION_FAILED]: 'Not revoked: ', [RESTORE_GRACE]: 'Kept for a restore: ' };

/** Where the installed CRD prunes `observedSources`, the hash is the message of a condition of this type. */
export const SOURCES_CONDITION = 'SourcesObserved';

/** What a binding's stored status says of one Cluster on which the binding may have objects. */
export interface ClusterRecord {
  cluster: string;
  /** Why the binding is not as it should be there. */
  trouble: string | undefined;
  /** That of its condition. */
  reason: string | undefined;
  isUnreachable: boolean;
  /** Set if some of its access has been withdrawn, and is still there. */
  pendingRevocation: RevocationReason | undefined;
}

/** By name, the Clusters on which the binding may have objects. A status that Greenhouse wrote counts too. */
export const clusterRecords = memoized(
  (stored: StoredBinding): ReadonlyMap<string, ClusterRecord> =>
    new Map(readRecords(stored).map((record) => [record.cluster, record])),
);

export function hasFailedRevocation(stored: StoredBinding): boolean {
  return [...clusterRecords(stored).values()].some(({ pendingRevocation }) => pendingRevocation === REVOCATION_FAILED);
}

/** The hash of the sources that the status describes. Format versions 1 and 2, and Greenhouse, have none. */
export function observedSources({ status }: StoredBinding): string | undefined {
  const conditions = status?.statusConditions?.conditions;
  return status?.observedSources ?? conditions?.find(({ type }) => type === SOURCES_CONDITION)?.message;
}

function readRecords(stored: StoredBinding): ClusterRecord[] {
  const { clusters = [], pendingRevocations = [] } = stored.status ?? {};
  const listed = new Map(pendingRevocations.map(({ clusterName, reason }) => [clusterName, reason]));
  const inOldMessage = observedSources(stored) === undefined ? readOldMessage(stored) : undefined;
  return clusters.flatMap(({ clusterName: cluster, condition }) => {
    const { status, reason, message = reason ?? '' } = condition ?? {};
    if (message.startsWith(NOT_APPLIED)) return [];
    const hasFailed = status === 'False';
    const pendingRevocation =
      ([REVOCATION_FAILED, RESTORE_GRACE] as const).find(
        (cause) => listed.get(cluster) === cause || message.startsWith(REVOCATION_PREFIXES[cause]),
      ) ?? inOldMessage?.(cluster, hasFailed);
    const kept = pendingRevocation && 'it is kept in case a restore is under way';
    return {
      cluster,
      trouble: hasFailed ? message : kept,
      reason,
      isUnreachable: reason === CONNECTION_FAILED,
      pendingRevocation,
    };
  });
}

/** Format versions 1 and 2 name the Clusters with a pending revocation only in the message of `Ready`. */
function readOldMessage(stored: StoredBinding): (cluster: string, hasFailed: boolean) => RevocationReason | undefined {
  const message = readyCondition(stored)?.message ?? '';
  const [failed, kept] = [/^Revocation is not complete on (.*?)\. On /, /The access that it had on (.*?) stays /].map(
    (pattern) => pattern.exec(message)?.[1],
  );
  // A long list of names was cut short, and may then mean any Cluster.
  const names = (list: string | undefined, cluster: string): boolean =>
    list !== undefined && (list.endsWith(' more') || list.split(', ').includes(cluster));
  return (cluster, hasFailed) => {
    if (hasFailed && names(failed, cluster)) return REVOCATION_FAILED;
    return names(kept, cluster) ? RESTORE_GRACE : undefined;
  };
}
