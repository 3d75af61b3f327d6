import { INVENTORY_ENTRY } from '../greenhouse/cluster.js';
import { hasFinalizer, isBeingDeleted, type KubeObject, splitQualifiedName } from '../kubernetes/object.js';
import { selectorMatches } from '../kubernetes/selectors.js';
import { REVOKE_FINALIZER } from '../rbac/managed.js';
import { equivalent, type JsonObject } from '../values/json.js';
import { compareText } from '../values/text.js';
import { clusterLabelsOf, clusterNameOf, type Entry, HELD_FOR } from './entry.js';
import type { FleetConfig, Inventory } from './fleet-config.js';

/** Ties an entry to a Cluster: the configuration makes it that Cluster, or the Cluster may have written through it. */
export interface Claim {
  /** `organization/cluster` */
  key: string;
  /** `kind/namespace/name`, as the Cluster's annotation names the entry. */
  reference: string;
  entry: Entry;
  inventory: Inventory;
  /** The configuration makes the entry this Cluster, and it is not being deleted. */
  isListed: boolean;
  /** The Cluster may have written through the entry, and so needs it to revoke. */
  isHeld: boolean;
}

/** Where an inventory's entries are, as `kind/namespace`. Several inventories may select from one source. */
export const sourceOf = ({ kind, namespace }: Inventory): string => `${kind}/${namespace}`;
export const sourceOfEntry = (reference: string): string => reference.split('/', 2).join('/');
export const inventoriesAt = (source: string, { inventories }: FleetConfig): Inventory[] =>
  inventories.filter((inventory) => sourceOf(inventory) === source);

function heldFor({ metadata }: Entry): string[] {
  return metadata.annotations?.[HELD_FOR]?.split(',').filter((key) => /^[^/]+\/[^/]+$/.test(key)) ?? [];
}

/** `inventories` are all those that read the entry's namespace. */
export function claimsOf(entry: Entry, inventories: readonly Inventory[]): Claim[] {
  const selecting = inventories.filter(({ selector = {} }) => selectorMatches(selector, entry.metadata.labels));
  const keyIn = ({ organization }: Inventory): string => `${organization}/${clusterNameOf(entry)}`;
  const recorded = heldFor(entry);
  // Whoever replaces the entry may drop the annotation and keep the finalizer.
  const held = recorded.length === 0 && hasFinalizer(entry, REVOKE_FINALIZER) ? selecting.map(keyIn) : recorded;
  const listings = entry.hasLeft ? [] : selecting;
  return [...new Set([...listings.map(keyIn), ...held])].flatMap((key) => {
    const listing = listings.find((inventory) => keyIn(inventory) === key);
    const inventory =
      listing ?? inventories.find(({ organization }) => key.startsWith(`${organization}/`)) ?? inventories[0];
    if (!inventory) return [];
    const reference = `${sourceOf(inventory)}/${entry.metadata.name}`;
    const isListed = listing !== undefined && !isBeingDeleted(entry);
    return [{ key, reference, entry, inventory, isListed, isHeld: held.includes(key) }];
  });
}

interface ClaimChoice {
  claims: readonly Claim[];
  cluster: KubeObject | undefined;
  /** The organization has a Secret for a Cluster of this name. */
  hasSecret: boolean;
  addressOf(claim: Claim): string | undefined;
}

/**
 * The entry through which a Cluster is reached, if any. The Cluster's annotation only chooses among the entries that the
 * configuration or our own record ties to it, so writing one gains nobody any credentials.
 */
export function chooseClaim({ claims, cluster, hasSecret, addressOf }: ClaimChoice): Claim | undefined {
  const named = cluster?.metadata.annotations?.[INVENTORY_ENTRY];
  // Whoever replaces the Cluster may drop its annotation.
  const isOnRecord = claims.some(
    ({ isHeld, key, inventory }) => isHeld && key.startsWith(`${inventory.organization}/`),
  );
  const isHandMade = named === undefined && (hasSecret || (cluster !== undefined && !isOnRecord));
  if (isHandMade) return undefined;

  const rank = ({ reference, isHeld, entry }: Claim): string =>
    [Number(reference !== named), Number(!isHeld), entry.metadata.creationTimestamp, reference].join();
  const ranked = [...claims].sort((left, right) => compareText(rank(left), rank(right)));
  const listed = ranked.find(({ isListed }) => isListed);
  const leaving = ranked.find(
    ({ isListed, isHeld, reference }) => !isListed && isHeld && (named === undefined ? !listed : reference === named),
  );
  // A successor at the same address takes over with no gap. Any other waits until the old server is clean.
  const isSucceeded = listed && leaving && addressOf(listed) === addressOf(leaving);
  return isSucceeded ? listed : (leaving ?? listed);
}

export type ClusterWrite =
  | { verb: 'create'; object: KubeObject }
  | { verb: 'patch'; object: KubeObject; patch: JsonObject }
  | { verb: 'delete'; object: KubeObject }
  | { verb: 'wait'; until: number };

interface ClusterView {
  cluster: KubeObject | undefined;
  claim: Claim | undefined;
  /** The inventory that the Cluster names can be read and has no entry for it, and the Cluster has no Secret. */
  isOrphan: boolean;
  /** This process has seen the Cluster's entry. If that is missing now, it was removed, and is not yet to be restored. */
  hadEntry: boolean;
  now: number;
  restoreGrace: number;
}

/** The next write that makes a Cluster match its entry. A deleted Cluster is then cleaned up like any other. */
export function nextClusterWrite({ cluster, claim, ...view }: ClusterView): ClusterWrite | undefined {
  if (cluster && isBeingDeleted(cluster)) return undefined;
  if (claim?.isListed) return follow(claim, cluster);
  if (!cluster || !(claim || view.isOrphan)) return undefined;
  const until = Date.parse(cluster.metadata.creationTimestamp ?? '') + view.restoreGrace;
  return claim || view.hadEntry || view.now >= until ? { verb: 'delete', object: cluster } : { verb: 'wait', until };
}

function follow({ key, reference, entry }: Claim, cluster: KubeObject | undefined): ClusterWrite | undefined {
  const [namespace, name] = splitQualifiedName(key);
  const [labels, annotations] = [clusterLabelsOf(entry), { [INVENTORY_ENTRY]: reference }];
  if (!cluster)
    return {
      verb: 'create',
      object: { metadata: { namespace, name, labels, annotations }, spec: { accessMode: 'direct' } },
    };
  const { labels: present = {}, annotations: annotated } = cluster.metadata;
  if (equivalent(present, labels) && annotated?.[INVENTORY_ENTRY] === reference) return undefined;
  const removed = Object.fromEntries(Object.keys(present).map((label) => [label, null]));
  return { verb: 'patch', object: cluster, patch: { metadata: { labels: { ...removed, ...labels }, annotations } } };
}
