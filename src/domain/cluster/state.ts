import type { Metadata } from '../kubernetes/object.js';
import type { JsonObject } from '../values/json.js';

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

export interface Settings {
  revokeTimeout: number;
  restoreGrace: number;
  /** False where only the Cluster's status is kept. Then nothing is owed, held or written to a member. */
  writesRbac: boolean;
}

/** An object on the hub. Times are milliseconds since the epoch. */
export interface Lifecycle {
  /** Empty for credentials that cannot be seen at present. */
  uid: string;
  createdAt: number;
  isDeleting: boolean;
  /** It has our finalizer. */
  isHeld: boolean;
}

export interface ObservedCluster extends Lifecycle {
  record: ServerRecord;
}

/** The object that says how a Cluster is reached, such as its kubeconfig Secret. */
export interface ObservedCredentials extends Lifecycle {
  /** Absent if what it holds cannot be used. */
  route: Route | undefined;
}

/** What one line shows. */
export interface ConnectionStatus {
  health: 'connecting' | 'up' | 'down';
  /** The UID of `kube-system`, as last seen. It is equal for two addresses of one server, and for clones. */
  identity: string | undefined;
  /** The line is up and revoking, and has seen that nothing is left. */
  isClean: boolean;
  /** It keeps something only because of the restore grace. */
  isSparing: boolean;
  /** The Clusters through which our objects there were written. */
  writers(): ReadonlySet<string>;
}

/** Another Cluster of the organization that has credentials, with neither of the two being deleted. */
export interface Peer {
  name: string;
  cluster: ObservedCluster;
  life: ClusterState;
}

export type Comparison = 'same' | 'other';

/** Everything that a step may know. A step that sees the same again changes nothing. */
export interface Observation extends Settings {
  now: number;
  name: string;
  cluster: ObservedCluster | undefined;
  access: ObservedCredentials | undefined;
  peers: readonly Peer[];
  sightOf(line: Connection): ConnectionStatus;
  /** Whether two lines with one identity lead to the same server, once a comparison has told. */
  verdictOn(first: Connection, second: Connection): Comparison | undefined;
  /** When the newest binding was created whose status says that it may have objects on this Cluster. */
  namedSince(): number | undefined;
}

export function isPresent<T extends Lifecycle>(object: T | undefined): object is T {
  return object !== undefined && !object.isDeleting;
}

/** What a line does on its server. */
export interface Assignment {
  /** `shrinking` takes away what the hub has withdrawn and adds nothing. `revoking` takes everything away. */
  mode: 'idle' | 'shrinking' | 'granting' | 'revoking';
  /** Objects that were written through these Clusters are theirs to look after. */
  leavesTo: readonly string[];
  /** Marks the objects that are created under this very Cluster and these very credentials. */
  createdUnder: string | undefined;
  /** Objects without the birthmark lose nothing for a source that is missing. Absent outside the restore grace. */
  sparesUntil: number | undefined;
}

export const IDLE: Assignment = { mode: 'idle', leavesTo: [], createdUnder: undefined, sparesUntil: undefined };

/** Why access may be left behind. */
export type LeftBehind =
  | { cause: 'not-cleaned' | 'not-handed-over'; line: Connection }
  | { cause: 'no-route'; server: string }
  | { cause: 'never-reached' };

/**
 * What must be so after a step. On the hub the order matters: first the reports, then the record, and only then may a
 * finalizer go. A crash in between then repeats a report, and never loses one.
 */
export interface Effects {
  /** The connections to have. Any other is closed. */
  lines: Map<number, { line: Connection; assignment: Assignment }>;
  comparisons: [Connection, Connection][];
  /** Each is given once. */
  reports: LeftBehind[];
  record: ServerRecord;
  finalizers: 'add' | 'keep' | 'remove';
  /** When to step again, even if nothing happens. */
  wakeAt: number;
}

const SERVER = 'rolegate.dev/api-server-id';
const FORMER_SERVERS = 'rolegate.dev/former-api-server-ids';

export function readServerRecord({ annotations }: Metadata): ServerRecord {
  return {
    server: annotations?.[SERVER] || undefined,
    former: annotations?.[FORMER_SERVERS]?.split(',').filter(Boolean) ?? [],
  };
}

export function serverRecordPatch({ server, former }: ServerRecord): JsonObject {
  return { metadata: { annotations: { [SERVER]: server ?? null, [FORMER_SERVERS]: former.join() || null } } };
}
