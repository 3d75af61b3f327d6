import { INVENTORY_ENTRY } from '../greenhouse/cluster.js';
import { selectorMatches } from '../kubernetes/label-selector.js';
import { hasFinalizer, isBeingDeleted, type KubeObject } from '../kubernetes/object.js';
import { REVOKE_FINALIZER } from '../rbac/mark.js';
import { compareText } from '../values/text.js';
import { clusterNameOf, type Entry } from './entry.js';
import type { Inventory } from './fleet-config.js';

/**
 * On an entry: the Clusters, as `organization/name`, that may have written through it. An entry that was renamed or
 * relabelled while Rolegate was down can then still be used to revoke, and for nothing else.
 */
export const HELD_FOR = 'rolegate.dev/held-for';

/** What one entry has to do with one Cluster. */
export interface Claim {
  /** `organization/cluster` */
  key: string;
  /** `kind/namespace/name`, as the Cluster's annotation names the entry. */
  reference: string;
  entry: Entry;
  inventory: Inventory;
  /** The configuration makes the entry this Cluster, and it is not being deleted. */
  isListed: boolean;
  isHeld: boolean;
}

export const sourceOf = ({ kind, namespace }: Inventory): string => `${kind}/${namespace}`;

export function heldFor({ metadata }: Entry): string[] {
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

export interface Contest {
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
export function chooseClaim({ claims, cluster, hasSecret, addressOf }: Contest): Claim | undefined {
  const mark = cluster?.metadata.annotations?.[INVENTORY_ENTRY];
  // Whoever replaces the Cluster may drop its annotation.
  const isOnRecord = claims.some(
    ({ isHeld, key, inventory }) => isHeld && key.startsWith(`${inventory.organization}/`),
  );
  const isHandMade = mark === undefined && (hasSecret || (cluster !== undefined && !isOnRecord));
  if (isHandMade) return undefined;

  const rank = ({ reference, isHeld, entry }: Claim): string =>
    [Number(reference !== mark), Number(!isHeld), entry.metadata.creationTimestamp, reference].join();
  const ranked = [...claims].sort((left, right) => compareText(rank(left), rank(right)));
  const listed = ranked.find(({ isListed }) => isListed);
  const leaving = ranked.find(
    ({ isListed, isHeld, reference }) => !isListed && isHeld && (mark === undefined ? !listed : reference === mark),
  );
  // A successor at the same address takes over with no gap. Any other waits until the old server is clean.
  const isSucceeded = listed && leaving && addressOf(listed) === addressOf(leaving);
  return isSucceeded ? listed : (leaving ?? listed);
}
