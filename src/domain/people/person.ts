import type { Caller } from '../admission/rule.js';
import { sourceHashes } from '../grants/status.js';
import { selectsCluster } from '../greenhouse/binding.js';
import { inspectBinding } from '../greenhouse/binding-rules.js';
import { clusterRecords, observedSources, type StoredBinding } from '../greenhouse/binding-status.js';
import type { StoredCluster } from '../greenhouse/cluster.js';
import { GUARDRAIL_VIOLATED } from '../guardrails/violation.js';
import { isBeingDeleted, splitQualifiedName } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { group, impliedGroups, type Subject, subjectKey, user } from '../rbac/subject.js';
import { nameOnMembers, type Offer, offersTo } from '../requests/coverage.js';
import { isLocked } from '../requests/locked.js';
import { inspectPolicy } from '../requests/policy.js';
import { describeSource } from '../review/entry.js';
import type { Holding } from '../review/holdings.js';
import { whyBehind } from '../review/hub-status.js';
import type { Survey } from '../review/survey.js';
import { memoized } from '../values/collections.js';
import { clip, compareText, isBlank } from '../values/text.js';

// What one person holds on the Clusters of an organization, as far as the hub shows that to them.

/** Whom a question is about, and what could be read for it. */
export interface PersonView {
  person: Caller;
  organization: string;
  survey: Survey;
  /** The state is that of a hub, whose statuses say what has been carried out. */
  isLive: boolean;
  /** The caller may not read AccessLocks. */
  lacksLocks: boolean;
  /** The name and the groups come from a member, so no other spelling of them counts. */
  isAsOnMember?: boolean | undefined;
}

/** Why the person may not have some access that the hub declares. */
export interface Obstacle {
  cause: 'pending' | 'not-ready' | 'guardrail' | 'lock' | 'spelling';
  message: string;
  /** The hub shows that they do not have it. Otherwise only the member can tell. */
  isCertain: boolean;
}

export interface PersonalHolding {
  holding: Holding;
  /** The user or the group through which they hold it. */
  subject: Subject;
  cluster: StoredCluster;
  obstacle: Obstacle | undefined;
}

export function teamsOfPerson({ groups }: Caller, organization: string, state: State): string[] {
  return [...listOf(state, TYPES.Team, organization)]
    .filter((team) => !isBeingDeleted(team) && !isBlank(team.spec?.mappedIdPGroup))
    .flatMap(({ metadata, spec }) => (groups.includes(spec?.mappedIdPGroup ?? '') ? metadata.name : []))
    .sort(compareText);
}

/** Without a prefix, an API server puts the issuer and `#` before a username. */
const withoutPrefix = (name: string): string => name.replace(/^(.*#|[^:]*:)/, '');

/** Whether two different names may be one name under the prefixes of two API servers. */
export function areSpeltAlike(left: string, right: string): boolean {
  if (left === right || left.startsWith('system:') || right.startsWith('system:')) return false;
  const forms = (name: string): string[] => [name, withoutPrefix(name)].map((form) => form.toLowerCase());
  return forms(left).some((form) => form !== '' && forms(right).includes(form));
}

/** The person's usernames on a member, as the AccessPolicies for it spell them. Without a policy, it is the hub's. */
function namesOn(cluster: StoredCluster, { person, organization, survey, isAsOnMember }: PersonView): string[] {
  const policies = isAsOnMember ? [] : [...listOf(survey.state, TYPES.AccessPolicy, organization)].map(inspectPolicy);
  const names = policies.flatMap(({ object, fault }) =>
    !fault && selectsCluster(object, cluster) ? (nameOnMembers(person, object) ?? []) : [],
  );
  return names.length > 0 ? [...new Set(names)] : [person.name];
}

interface Match {
  subject: Subject;
  doubt?: Obstacle;
}

/** Makes a function that finds the subject which stands for the person on a Cluster, or else one that may. */
export function subjectFinder(view: PersonView): (subjects: Subject[], cluster: StoredCluster) => Match | undefined {
  const { person, isAsOnMember } = view;
  const groups = new Set([...person.groups, ...impliedGroups(person.name)].map((name) => subjectKey(group(name))));
  const namesOf = memoized((cluster: StoredCluster) => namesOn(cluster, view));
  const ownGroupAmong = memoized((subjects: Subject[]) => subjects.find((subject) => groups.has(subjectKey(subject))));
  const alikeAmong = memoized((subjects: Subject[]): Match | undefined => {
    for (const subject of isAsOnMember ? [] : subjects) {
      const { kind, name = '' } = subject;
      const own = (kind === 'Group' ? person.groups : [person.name]).find(
        (other) => other === name || areSpeltAlike(other, name),
      );
      if (own === undefined) continue;
      const message =
        own === name
          ? `it names ${subjectKey(subject)}, and an AccessPolicy says that the member has another prefix`
          : `it names ${subjectKey(subject)}, which the hub knows as ${own}`;
      return { subject, doubt: { cause: 'spelling', message, isCertain: false } };
    }
    return undefined;
  });
  return (subjects, cluster) => {
    const ownGroup = ownGroupAmong(subjects);
    if (ownGroup) return { subject: ownGroup };
    const names = namesOf(cluster);
    const named = subjects.find((subject) => names.some((name) => subjectKey(user(name)) === subjectKey(subject)));
    if (!named) return alikeAmong(subjects);
    if (names.length === 1) return { subject: named };
    const message = `the AccessPolicies disagree on whether the member knows the user as ${names.join(' or ')}`;
    return { subject: named, doubt: { cause: 'spelling', message, isCertain: false } };
  };
}

/** Makes a function that says why a binding may not be in place on a Cluster. */
export function readinessTest({
  survey: { state, now },
  isLive,
}: PersonView): (stored: StoredBinding, cluster: StoredCluster) => Obstacle | undefined {
  const lagOf = memoized((stored: StoredBinding) => whyBehind(stored, state, { isLive, now }));
  return (stored, { metadata: { name } }) => {
    if (!isLive) return undefined;
    const [lag, record] = [lagOf(stored), clusterRecords(stored).get(name)];
    if (lag !== undefined) return { cause: 'not-ready', message: lag, isCertain: false };
    if (record && record.trouble === undefined) return undefined;
    const { reason, message = 'it has not been applied there yet' } =
      stored.status?.clusters?.find(({ clusterName }) => clusterName === name)?.condition ?? {};
    return reason === GUARDRAIL_VIOLATED
      ? { cause: 'guardrail', message: `a Guardrail holds it back: ${clip(message, 400)}`, isCertain: false }
      : { cause: 'not-ready', message: `it is not ready: ${clip(message, 400)}`, isCertain: false };
  };
}

/** Whether the Cluster's status says that a Guardrail keeps all of a binding's or policy's access from this subject. */
export function guardrailAgainst(
  { source }: Holding,
  subject: Subject,
  { status }: StoredCluster,
): { guardrail: string; forbidden: string } | undefined {
  const found = (status?.firstViolations ?? []).filter(
    (entry) => entry.via === describeSource(source) && entry.subject === subjectKey(subject),
  );
  const isKept = ({ state, enforcement }: (typeof found)[number]): boolean =>
    state === 'withheld' || (state === 'offered' && enforcement !== 'Audit');
  return found.every(isKept) ? found[0] : undefined;
}

/** All that the person holds, may hold, or may ask for. An entry with `holding.terms` is of the last sort. */
export function holdingsOfPerson(view: PersonView): PersonalHolding[] {
  const { organization, survey, isLive, lacksLocks } = view;
  const { state, now } = survey;
  const [findSubject, whyNotInPlace] = [subjectFinder(view), readinessTest(view)];
  // The status has a hash for the users that are locked, which only those who read the locks can work out.
  const mayLackLockedUser = memoized(
    (stored: StoredBinding) =>
      isLive &&
      lacksLocks &&
      (observedSources(stored)?.split('.').length ?? 0) > sourceHashes(stored, state, now).length,
  );
  const obstacleTo = (holding: Holding, subject: Subject, cluster: StoredCluster): Obstacle | undefined => {
    const { pending, source, terms } = holding;
    if (pending !== undefined)
      return { cause: 'pending', message: `it is being taken away. ${pending}`, isCertain: false };
    const stored = terms === undefined ? state.of(TYPES.TeamRoleBinding)?.get(organization, source.name) : undefined;
    if (!stored) return undefined;
    const obstacle = whyNotInPlace(stored, cluster);
    // The status of the Cluster does not say in which of several namespaces a subject is withheld.
    const isInOnePlace = inspectBinding(stored).object.namespaces.length <= 1;
    if (obstacle?.cause === 'guardrail' && isInOnePlace && guardrailAgainst(holding, subject, cluster))
      return { ...obstacle, isCertain: true };
    if (obstacle || subject.kind !== 'User' || !mayLackLockedUser(stored)) return obstacle;
    const message = 'an AccessLock or a Guardrail has taken a subject out of it, and you may not read which';
    return { cause: 'lock', message, isCertain: false };
  };

  const found: PersonalHolding[] = [];
  for (const [holdings, places] of survey.spread()) {
    const clusters = places.flatMap((place) => {
      const [namespace, name] = splitQualifiedName(place);
      return (namespace === organization && state.of(TYPES.Cluster)?.get(namespace, name)) || [];
    });
    for (const holding of holdings) {
      for (const cluster of clusters) {
        const match = findSubject(holding.subjects, cluster);
        if (!match) continue;
        const { subject, doubt } = match;
        found.push({ holding, subject, cluster, obstacle: obstacleTo(holding, subject, cluster) ?? doubt });
      }
    }
  }
  return found.sort((left, right) => compareText(left.cluster.metadata.name, right.cluster.metadata.name));
}

/** What the person may ask for, without what a lock or a Guardrail is seen to refuse. `holdings` are the person's. */
export function openOffers({ person, organization, survey }: PersonView, holdings: PersonalHolding[]): Offer[] {
  if (isLocked(person.name, organization, survey.state, survey.at)) return [];
  const banned = new Set(
    holdings.flatMap(({ holding, subject, cluster }) =>
      holding.terms !== undefined && guardrailAgainst(holding, subject, cluster)
        ? `${holding.source.name} ${cluster.metadata.name}`
        : [],
    ),
  );
  return offersTo(person, organization, survey.state)
    .map((offer) => ({ ...offer, clusters: offer.clusters.filter((name) => !banned.has(`${offer.policy} ${name}`)) }))
    .filter(({ clusters }) => clusters.length > 0);
}
