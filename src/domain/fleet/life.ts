/** The states of a Cluster. docs/architecture.md draws them, and states the invariants. */
export type ClusterPhase =
  /** Its credentials, or bindings that name it, are new, and it may still be on its way from a backup. */
  | 'AwaitingCluster'
  /** There are no credentials that can be used. */
  | 'NoAccess'
  | 'Connecting'
  | 'Unreachable'
  /** An older Cluster has a server with the same identity, which may be this one or a clone. */
  | 'Comparing'
  | 'Duplicate'
  /** The finalizers and the server's identity are not on the hub yet, so a grant could be forgotten. */
  | 'Recording'
  /** As `Active`, but objects whose sources are missing are kept for now. */
  | 'Restoring'
  | 'Active'
  /** It or its credentials are being deleted, and a server is still to be cleaned. */
  | 'Leaving'
  /** The Cluster is gone or going, and every server is clean, handed over or reported. */
  | 'Released';

/** One address with one set of credentials. The `id` changes with either, and reveals neither. */
export interface Route {
  id: string;
  address: string;
}

/** A connection along one route. */
export interface Connection {
  cluster: string;
  /** Unique among the lines that this Cluster has had. */
  id: number;
  route: Route;
  /** The identity of the server that may hold our objects and that this line answers for. */
  cleanupServerId: string | undefined;
}

/** A line that the Cluster's credentials no longer name. It lasts until its server is accounted for. */
export interface FormerConnection extends Connection {
  phase: 'AwaitingSuccessor' | 'HandingOver' | 'Revoking';
  retiredAt: number;
  /** When it began to hand over or revoke. */
  triesSince: number | undefined;
}

export interface ClusterState {
  phase: ClusterPhase;
  current: Connection | undefined;
  former: readonly FormerConnection[];
  /** Identities of servers that may hold our objects, and that no line has reached. */
  unaccounted: readonly string[];
  /** How the last line ended. Only `clean` is evidence that the member holds nothing. */
  ending: 'none' | 'clean' | 'reported';
  /** The older Cluster, in the phase `Duplicate`. */
  duplicateOf: string | undefined;
  /** The UIDs of the Cluster that was last seen, and of the credentials that it had. */
  lastPair: { cluster: string; access: string | undefined } | undefined;
  /** The route of the newest line, and how many lines there have been. */
  opened: { route: string | undefined; count: number };
}

/** Where every process starts. What must outlast one is in the Cluster's `ServerRecord` and the finalizers. */
export const INITIAL_STATE: ClusterState = {
  phase: 'NoAccess',
  current: undefined,
  former: [],
  unaccounted: [],
  ending: 'none',
  duplicateOf: undefined,
  lastPair: undefined,
  opened: { route: undefined, count: 0 },
};

/** The servers that may hold our objects, as the Cluster's annotations name them. */
export interface ServerRecord {
  server: string | undefined;
  former: readonly string[];
}

export function connectionsOf({ current, former }: ClusterState): Connection[] {
  return current ? [current, ...former] : [...former];
}

/** The servers that may hold our objects. Clones have one identity, so it can occur twice. */
export function pendingCleanups(life: ClusterState): string[] {
  return [...connectionsOf(life).flatMap(({ cleanupServerId }) => cleanupServerId ?? []), ...life.unaccounted];
}

export function isGranting({ phase }: Pick<ClusterState, 'phase'>): boolean {
  return phase === 'Active' || phase === 'Restoring';
}
