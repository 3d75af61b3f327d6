import type { Reserved } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import type { Place } from '../rbac/places.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import type { KnownResource } from '../rbac/resource-names.js';
import type { Subject } from '../rbac/subject.js';
import type { RiskId, Severity } from '../risks/catalogue.js';

// What a review consists of. The review page bundles this file, so it imports types only.

/** The place that stands for the hub itself. No Cluster's place has this name, since those start with the organization. */
export const HUB = 'hub';

/** The object that some access comes from: one of Rolegate's kinds, or a member's own RBAC object. */
export interface SourceRef {
  kind: string;
  namespace?: string | undefined;
  name: string;
}

export function sourceRefOf({ kind = '', metadata: { namespace, name } }: KubeObject): SourceRef {
  return { kind, namespace, name };
}

/** `TeamRoleBinding acme/blue-pod-read` */
export function describeSource({ kind, namespace, name }: SourceRef): string {
  return `${kind} ${namespace ? `${namespace}/` : ''}${name}`;
}

/** Who keeps a binding: Rolegate, someone else, or the API server for the control plane's own identities. */
export type Origin = 'managed' | 'unmanaged' | 'kubernetes';

export type Mark = 'wildcard' | 'expiring' | 'dangling' | 'inactive' | 'eligible' | 'pending' | 'unmanaged';

export interface EntryHolder {
  subject: Subject;
  /** `Group idp-blue` */
  key: string;
  /** Those of the organization that have this group. */
  teams: string[];
}

export interface EntryRisk {
  id: RiskId;
  severity: Severity;
  evidence: string[];
  /** The reason that was given for accepting it. */
  accepted?: string | undefined;
  /** The grant also has the risk `admin`, which includes this one. */
  isImplied?: boolean | undefined;
}

/** One grant, on all the clusters where it is the same. */
export interface ReviewEntry {
  source: string;
  /** Absent for OpenChoreo. */
  sourceKind?: string;
  role: string;
  organization: string;
  holders: EntryHolder[];
  /** `organization/cluster`, `hub` or `OpenChoreo`. There are none if it grants nothing. */
  clusters: string[];
  places: Place[];
  where: string;
  rules: PolicyRule[];
  /** In place of rules, for OpenChoreo. */
  actions?: string[] | undefined;
  isRoleUnknown?: boolean | undefined;
  /** The reason for accepting `admin`, which is the most that an unknown role can give. */
  acceptedUnknown?: string | undefined;
  origin: Origin;
  /** It was seen on the member, and is not only what the hub declares. */
  isLive?: boolean | undefined;
  expiresAt?: string | undefined;
  /** For what is not held but may be asked for. */
  terms?: string | undefined;
  /** It is held under an AccessRequest. */
  isRequested?: boolean | undefined;
  pending?: string | undefined;
  /** What it names and what does not exist, such as `ClusterRole viewer does not exist`. The notes have these too. */
  dangling?: string[] | undefined;
  /** Worst first. */
  risks: EntryRisk[];
  marks: Mark[];
  notes: string[];
}

export interface MemberGap {
  cluster: string;
  read: 'not' | 'partly';
  cause: string;
}

export interface AccessReview {
  generatedAt: string;
  /** The time by which expiry was judged, if that is not `generatedAt`. */
  judgedAt?: string | undefined;
  clusters: { name: string; labels: [key: string, value: string][] }[];
  /** Every `organization/team`, also those that hold nothing. */
  teams: string[];
  /** The group of each of those Teams that has one. */
  groups: [team: string, group: string][];
  reserved: Reserved;
  /** What the members' discovery lists. */
  resources: KnownResource[];
  /** Worst first. */
  entries: ReviewEntry[];
}

export type Tenure = 'standing' | 'expires' | 'on request' | 'revocation pending';

export function tenureOf({ pending, terms, expiresAt }: Pick<ReviewEntry, 'pending' | 'terms' | 'expiresAt'>): Tenure {
  if (pending !== undefined) return 'revocation pending';
  if (terms !== undefined) return 'on request';
  return expiresAt === undefined ? 'standing' : 'expires';
}

/** Whether access may be asked for, or was granted because someone asked. What outlasts its request is neither. */
export function isOnRequest(access: Pick<ReviewEntry, 'pending' | 'terms' | 'isRequested'>): boolean {
  return access.pending === undefined && (access.terms !== undefined || access.isRequested === true);
}

export function describeTenure(entry: Pick<ReviewEntry, 'pending' | 'terms' | 'expiresAt'>): string {
  const tenure = tenureOf(entry);
  return tenure === 'expires' ? `until ${entry.expiresAt}` : tenure;
}

export function expiryText(expiresAt: number | undefined): string | undefined {
  return expiresAt !== undefined && Number.isFinite(expiresAt) ? new Date(expiresAt).toISOString() : undefined;
}

export function describeHolder({ key, teams }: Pick<EntryHolder, 'key' | 'teams'>): string {
  return teams.length > 0 ? `${key} (team ${teams.join(', ')})` : key;
}

/** `widens-builtin` falls to those who hold the built-in role, and `everyone` only to the subject that means everyone. */
export function risksHeldBy({ risks }: ReviewEntry, { key }: EntryHolder): EntryRisk[] {
  return risks.filter(({ id, evidence }) => id !== 'widens-builtin' && (id !== 'everyone' || evidence.includes(key)));
}

export function isOpen({ accepted }: Pick<EntryRisk, 'accepted'>): boolean {
  return accepted === undefined;
}

export function describeRisks(risks: EntryRisk[]): string {
  return risks.flatMap((risk) => (risk.isImplied ? [] : isOpen(risk) ? risk.id : `${risk.id} (accepted)`)).join(', ');
}
