import { MEMBER_RULES } from '../greenhouse/onboarding.js';
import { RBAC } from '../kubernetes/resource-types.js';
import { type Access, accessesOf } from '../rbac/evaluation.js';
import { describeObject } from '../rbac/managed.js';
import { group, type Subject, serviceAccountOf, subjectKey, user } from '../rbac/subject.js';
import { covers, holdingFinder } from '../review/covering.js';
import { describeSource } from '../review/entry.js';
import type { Holding } from '../review/holdings.js';
import { memberHoldings } from '../review/member-holdings.js';
import type { MemberReading } from '../review/members.js';
import type { Candidate } from './candidates.js';

// The ways into a member that must not come to depend on Rolegate's grants: its own, and an administrator's.

/** As whom Rolegate signs in to one member, for all the organizations that use it. */
export interface SignIns {
  known: { username: string; groups: string[] }[];
  /** Why there may be another. */
  doubt?: string | undefined;
}

const NEEDED: Access[] = MEMBER_RULES.flatMap((rule) => [...accessesOf(rule)]);
const NEEDED_ON_RBAC = NEEDED.filter((access) => access.url === undefined && access.group === RBAC);
const EVERYONE = ['system:authenticated', 'system:serviceaccounts'];
const ALL: Access = { verb: '*', group: '*', resource: '*' };

const subjectsOf = ({ username, groups }: SignIns['known'][number]): Subject[] => [
  user(username),
  ...groups.map(group),
];

/** What the ClusterRoleBindings give that are neither Rolegate's nor among `except`. */
function clusterWideBesides({ objects }: MemberReading, except: Iterable<Candidate>): Holding[] {
  const excepted = new Set([...except].map(({ binding }) => describeObject(binding)));
  return memberHoldings(undefined, [])('', { objects }, []).filter(
    ({ origin, namespace, source }) =>
      origin !== 'managed' && namespace === undefined && !excepted.has(describeSource(source)),
  );
}

/**
 * Makes a function that says why Rolegate may need one of the candidates. If its access rested on a grant of its own,
 * revoking that would end every later revocation too.
 */
export function signInCheck(
  reading: MemberReading,
  candidates: readonly Candidate[],
  { known, doubt }: SignIns,
): (candidate: Candidate) => string | undefined {
  const staying = holdingFinder(clusterWideBesides(reading, candidates));
  const identities = known.map(subjectsOf).map((subjects) => {
    const held = subjects.flatMap((subject) => staying(subjectKey(subject), undefined));
    return { subjects, lacking: NEEDED.filter((access) => !held.some((holding) => covers(holding, access))) };
  });
  return (candidate) => {
    const givesAnyOf = (accesses: Access[]): boolean =>
      candidate.namespace === undefined && accesses.some((access) => covers(candidate, access));
    const named = new Set(candidate.subjects.map(subjectKey));
    for (const { subjects, lacking } of identities) {
      // A binding for everyone is Rolegate's way in only if it gives something that no staying binding does.
      const own = subjects.find(
        (subject) => named.has(subjectKey(subject)) && (!EVERYONE.includes(subject.name ?? '') || givesAnyOf(lacking)),
      );
      if (own) return `Rolegate itself signs in as ${subjectKey(own)}`;
    }
    return doubt !== undefined && givesAnyOf(NEEDED_ON_RBAC)
      ? `Rolegate itself may sign in by it: ${doubt}`
      : undefined;
  };
}

/**
 * Whether a person is an administrator through a binding that is not Rolegate's, and not among `without`. Every cluster
 * has a binding for `system:masters`, which does not show that anyone is in that group.
 */
export function hasOwnAdministrator(reading: MemberReading, { known }: SignIns, without: Iterable<Candidate>): boolean {
  const rolegate = new Set(known.flatMap(subjectsOf).map(subjectKey));
  const isPerson = (subject: Subject): boolean =>
    !serviceAccountOf(subject) &&
    !rolegate.has(subjectKey(subject)) &&
    !/^system:(masters$|serviceaccounts)/.test(subject.name ?? '');
  return clusterWideBesides(reading, without).some(
    (holding) => covers(holding, ALL) && holding.subjects.some(isPerson),
  );
}
