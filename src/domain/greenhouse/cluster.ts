import * as z from 'zod';
import { needsCreate, ownerGuard } from '../admission/create-guard.js';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, GuardRule, WarningRule } from '../admission/rule.js';
import { KEEP_UNKNOWN_FIELDS, objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { greenhouseStatusSchema } from '../kubernetes/status.js';
import { equivalent } from '../values/json.js';
import { readerOf } from '../values/shape.js';

/** On a Cluster that follows an inventory's entry: that entry, as `kind/namespace/name`. */
export const INVENTORY_ENTRY = 'rolegate.dev/inventory-entry';

const schema = objectSchema(
  'A member cluster. It is reached through the Secret of the same name or an inventory entry, and selected by its labels.',
  z
    .object({ accessMode: z.string().optional().describe('How the cluster is reached: direct.') })
    .meta({ description: 'How to reach the cluster. Fields of other controllers are kept.', ...KEEP_UNKNOWN_FIELDS }),
);

type Cluster = z.infer<typeof schema>;

/** The entry would bring its own labels and its own server. */
const entryGuard: GuardRule<Cluster> = {
  id: 'guard-cluster-entry',
  onUpdate(cluster, old) {
    const [after, before] = [cluster, old].map(({ metadata }) => metadata?.annotations?.[INVENTORY_ENTRY]);
    const isSet = after !== undefined && after !== before;
    return isSet ? needsCreate(TYPES.Cluster, old, 'handing this Cluster over to an inventory entry') : undefined;
  },
};

const labelsFollowEntry: WarningRule<Cluster> = {
  id: 'cluster-follows-entry',
  check({ metadata }, _context, warn, old) {
    if (metadata?.annotations?.[INVENTORY_ENTRY] === undefined || !old) return;
    if (equivalent(old.metadata?.labels, metadata.labels)) return;
    warn(
      'metadata.labels',
      'this Cluster has the labels of its inventory entry, so an edit here is undone; label the entry',
    );
  },
};

export const clusterKind: AdmittedKind<Cluster> = {
  type: TYPES.Cluster,
  schema,
  read: readerOf(schema),
  status: greenhouseStatusSchema({ kubernetesVersion: z.string().optional().describe("The API server's version.") }),
  content: [keysAreSpeltRight],
  warnings: [labelsFollowEntry, keysHaveEffect({ canExpire: false })],
  guards: [entryGuard, ownerGuard(TYPES.Cluster)],
};
