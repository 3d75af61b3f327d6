import type { ClusterState, Connection, Route, ServerRecord } from './life.js';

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
