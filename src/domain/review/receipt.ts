import type { Caller } from '../admission/rule.js';
import { grantorOf } from '../grants/member-rbac.js';
import { inspectBinding, selectedClusters } from '../greenhouse/binding-rules.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { describeObject } from '../rbac/managed.js';
import {
  bareName,
  type Subject,
  serviceAccountGroups,
  serviceAccountOf,
  serviceAccountUsername,
  subjectKey,
} from '../rbac/subject.js';
import { clustersOf, requestNamedBy } from '../requests/bindings.js';
import { isAmong, recordedSpellings, spellingsOf } from '../requests/locked.js';
import { isFinal, judgeRequest } from '../requests/phase.js';
import { callerIn, specOf, statusOf } from '../requests/request.js';
import { isKubernetesOwn } from '../risks/kubernetes-own.js';
import { compareText, suggest } from '../values/text.js';
import type { MemberReading } from './members.js';

// What a lock has taken from a person, and what it cannot take.

/** The names of the locked people in lower case, in all their spellings. */
export type Person = ReadonlySet<string>;

export function personNamed(usernames: string[], organization: string, state: State): Person {
  const names = new Set(usernames.flatMap((name) => [...spellingsOf(name, organization, state)]));
  // A lock remembers the names that a person had under policies which are gone.
  const recorded = [...listOf(state, TYPES.AccessLock, organization)].flatMap((lock) =>
    (lock.spec?.usernames ?? []).flatMap((locked) => {
      const all = new Set([locked.toLowerCase(), ...recordedSpellings(lock, locked)]);
      return usernames.some((name) => isAmong(all, name)) ? [...all] : [];
    }),
  );
  return new Set([...names, ...recorded]);
}

function usernameOf(subject: Subject): string | undefined {
  const account = serviceAccountOf(subject);
  if (account) return serviceAccountUsername(account);
  return subject.kind === 'User' ? subject.name : undefined;
}

const isThem = (person: Person, name: string | undefined): boolean => name !== undefined && isAmong(person, name);

export interface AffectedRequest {
  name: string;
  requester: string;
  /** False for someone else's request that the person had approved. */
  isOwn: boolean;
  phase: string;
  reason: string;
  clusters: string[];
  /** Its status says what the lock did, so that unlocking cannot undo it. */
  isRecorded: boolean;
}

/** What the lock does on the hub. */
export interface HubReceipt {
  /** The TeamRoleBindings that name the person, who is now left out of them. */
  bindings: { name: string; role: string; clusters: string[] }[];
  requests: AffectedRequest[];
}

export function hubReceipt(person: Person, organization: string, state: State, now: number): HubReceipt {
  const bindings = [...listOf(state, TYPES.TeamRoleBinding, organization)].flatMap((stored) => {
    const [{ name }, { role, usernames }] = [stored.metadata, inspectBinding(stored).object];
    if (requestNamedBy(name) !== undefined || !usernames.some((username) => isThem(person, username))) return [];
    return { name, role, clusters: selectedClusters(stored, state).map(({ metadata }) => metadata.name) };
  });
  const requests = [...listOf(state, TYPES.AccessRequest, organization)].flatMap((stored): AffectedRequest | [] => {
    const [{ requester, terms }, status] = [specOf(stored), statusOf(stored)];
    const { phase, reason, lockedApprovals = [] } = judgeRequest(stored, state, now);
    const isOwn = isThem(person, requester?.name) || isThem(person, terms?.username);
    if (isOwn ? reason !== 'Locked' : !lockedApprovals.some(({ name }) => isThem(person, name))) return [];
    const isRecorded = status.phase === phase && (isOwn || status.lockedApprovals?.length === lockedApprovals.length);
    const { name } = stored.metadata;
    return { name, requester: requester?.name ?? '', isOwn, phase, reason, clusters: clustersOf(stored), isRecorded };
  });
  const byName = (left: { name: string }, right: { name: string }): number => compareText(left.name, right.name);
  return { bindings: bindings.sort(byName), requests: requests.sort(byName) };
}

/** Everyone who has asked or decided in an organization, with the groups that they had then. */
function stampsIn(organization: string, state: State): Caller[] {
  return [
    ...[...listOf(state, TYPES.AccessRequest, organization)].map((request) => callerIn(specOf(request).requester)),
    ...[...listOf(state, TYPES.AccessDecision, organization)].map(({ spec }) => callerIn(spec?.reviewer)),
  ];
}

/** The groups in the person's stamps, and those that Kubernetes itself gives to such a name. */
export function knownGroups(person: Person, organization: string, state: State): string[] {
  return [
    ...stampsIn(organization, state).flatMap(({ name, groups }) => (isThem(person, name) ? groups : [])),
    ...[...person].flatMap(serviceAccountGroups),
    'system:authenticated',
  ];
}

/** Every username that the hub's objects or the members' bindings have. */
export function knownUsernames(organization: string, state: State, readings: Iterable<MemberReading>): string[] {
  const subjects = [...readings].flatMap(({ objects = [] }) => objects.flatMap(({ subjects = [] }) => subjects));
  return [
    ...new Set([
      ...[...listOf(state, TYPES.TeamRoleBinding, organization)].flatMap(
        (stored) => inspectBinding(stored).object.usernames,
      ),
      ...stampsIn(organization, state).map(({ name }) => name),
      ...subjects.flatMap((subject) => usernameOf(subject) ?? []),
    ]),
  ];
}

/** The names that someone may have meant: the closest in spelling, and those that differ only by a prefix. */
export function nearestNames(name: string, known: string[]): string[] {
  const alike = suggest(bareName(name), known.map(bareName));
  const closest = suggest(name, known);
  return [...new Set([...(closest ? [closest] : []), ...known.filter((other) => bareName(other) === alike)])].slice(
    0,
    5,
  );
}

/** A binding on a member. A ClusterRoleBinding has no namespace. */
export interface MemberBinding {
  kind: string;
  namespace: string | undefined;
  name: string;
  role: string;
}

/** A binding that names the person, and that Rolegate does not write for this organization. */
export interface OtherBinding extends MemberBinding {
  /** Where the person stands among its subjects. */
  positions: { index: number; name: string }[];
  otherSubjects: string[];
  /** Who would bring it back, if anyone. */
  maker: string | undefined;
}

/** What one member still gives the person. */
export interface MemberReceipt {
  /** The organization's own bindings that should be gone or should no longer name the person. */
  pending: MemberBinding[];
  others: OtherBinding[];
  throughGroups: (MemberBinding & { group: string })[];
}

interface MemberQuestion {
  person: Person;
  organization: string;
  groups: ReadonlySet<string>;
  requests: AffectedRequest[];
}

export function memberReceipt({ objects = [] }: MemberReading, question: MemberQuestion): MemberReceipt {
  const { person, organization, groups, requests } = question;
  const ended = new Set(requests.flatMap(({ name, phase }) => (isFinal(phase) ? name : [])));
  const rulesOf = new Map(
    objects.flatMap((role) => (role.kind === 'ClusterRole' ? [[role.metadata.name, role.rules]] : [])),
  );
  const receipt: MemberReceipt = { pending: [], others: [], throughGroups: [] };
  for (const object of objects) {
    const { kind, metadata, roleRef, subjects = [], maker } = object;
    if (!roleRef || subjects.length === 0) continue;
    const binding = { kind, namespace: metadata.namespace, name: metadata.name, role: roleRef.name };
    const positions = subjects.flatMap((subject, index) =>
      isThem(person, usernameOf(subject)) ? { index, name: subject.name ?? '' } : [],
    );
    const grantor = grantorOf(object);
    if (grantor?.metadata.namespace === organization) {
      if (positions[0] || ended.has(requestNamedBy(grantor.metadata.name) ?? '')) receipt.pending.push(binding);
    } else if (positions[0]) {
      const otherSubjects = subjects.filter((subject) => !isThem(person, usernameOf(subject))).map(subjectKey);
      receipt.others.push({
        ...binding,
        positions,
        otherSubjects,
        maker: grantor ? describeObject(grantor) : maker?.name,
      });
    }
    for (const subject of subjects) {
      const { name: group = '' } = subject;
      const isHeld = subject.kind === 'Group' && groups.has(group);
      if (isHeld && !isKubernetesOwn(object, subject, rulesOf.get(roleRef.name) ?? []))
        receipt.throughGroups.push({ ...binding, group });
    }
  }
  return receipt;
}
