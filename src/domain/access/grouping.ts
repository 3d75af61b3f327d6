import { sourceName } from '../greenhouse/member-rbac.js';
import type { Reserved } from '../kubernetes/namespace-pattern.js';
import { splitQualifiedName } from '../kubernetes/object.js';
import type { State } from '../kubernetes/state.js';
import { hasWildcard } from '../rbac/evaluation.js';
import { subjectKey } from '../rbac/subject.js';
import { isImplied, reachOf, risksOf, widenedBy } from '../risks/judge.js';
import { Numbering } from '../values/numbering.js';
import { type EntryRisk, expiryText, type Mark, type ReviewEntry } from './entry.js';
import { HUB } from './fleet-rbac.js';
import { type Holding, teamFinder } from './holdings.js';
import { describePlaces, type Place } from './places.js';

/** What is held, or with `terms` may be asked for. */
export type Offered = Holding & { terms?: string };

export function marksOf(flags: Partial<Record<Mark, boolean | undefined>>): Mark[] {
  return (Object.keys(flags) as Mark[]).filter((mark) => flags[mark]);
}

/** The risks of a holding in these places. To accept `admin` is to accept what follows from it. */
function entryRisks({ subjects, rules, role, accepted }: Holding, places: Place[], reserved: Reserved): EntryRisk[] {
  const reach = reachOf(
    places.map(({ namespace }) => namespace),
    reserved,
  );
  const hits = risksOf({ subjects, rules, widens: widenedBy(role) }, reach);
  return hits.map((hit) => {
    const { id, severity, evidence } = hit;
    const implied = isImplied(hit, hits);
    return {
      id,
      severity,
      evidence,
      accepted: accepted?.[id] ?? (implied ? accepted?.admin : undefined),
      isImplied: implied || undefined,
    };
  });
}

/** One entry for all the namespaces of a grant, and for all the clusters on which it is the same. */
export function groupedEntries(
  clusters: string[],
  holdingsOn: (place: string) => Offered[],
  ...states: State[]
): ReviewEntry[] {
  const teamsOf = teamFinder(...states);
  const ruleLists = new Numbering();
  const entries = new Map<string, ReviewEntry>();
  for (const cluster of clusters) {
    const grants = new Map<string, { holding: Offered; places: Place[] }>();
    for (const holding of holdingsOn(cluster)) {
      const { source, roleName, subjects, rules, role, origin, pending, isLive, isRoleUnknown, accepted } = holding;
      const subjectKeys = subjects.map(subjectKey).sort();
      const key = JSON.stringify([
        source,
        roleName,
        subjectKeys,
        ruleLists.of(rules),
        widenedBy(role),
        origin,
        pending,
        isLive,
        isRoleUnknown,
        accepted,
      ]);
      const grant = grants.get(key) ?? { holding, places: [] };
      grants.set(key, grant);
      grant.places.push({ namespace: holding.namespace, namespaceSelector: holding.namespaceSelector });
    }
    for (const [grantKey, { holding, places }] of grants) {
      const key = [splitQualifiedName(cluster)[0], grantKey, describePlaces(places)].join('\n');
      const entry = entries.get(key) ?? entryOf(holding, places, cluster, teamsOf, states[0]?.reserved ?? []);
      entries.set(key, entry);
      entry.clusters.push(cluster);
    }
  }
  return [...entries.values()];
}

function entryOf(
  holding: Offered,
  places: Place[],
  cluster: string,
  teamsOf: ReturnType<typeof teamFinder>,
  reserved: Reserved,
): ReviewEntry {
  const { source, roleName, subjects, rules, origin, pending, terms, isLive, isRoleUnknown } = holding;
  const [organization] = splitQualifiedName(cluster);
  const expiresAt = expiryText(holding.expiresAt);
  const isTeamRole = origin === 'managed' && cluster !== HUB;
  return {
    source,
    role: (isTeamRole && sourceName(roleName, organization)) || roleName,
    organization,
    holders: subjects.map((subject) => ({ subject, key: subjectKey(subject), teams: teamsOf(cluster, subject) })),
    clusters: [],
    places,
    where: describePlaces(places),
    rules,
    isRoleUnknown: isRoleUnknown || undefined,
    origin,
    isLive,
    expiresAt,
    terms,
    pending,
    risks: entryRisks(holding, places, reserved),
    marks: marksOf({
      pending: pending !== undefined,
      unmanaged: origin !== 'managed',
      eligible: terms !== undefined,
      wildcard: rules.some(hasWildcard),
      expiring: expiresAt !== undefined && pending === undefined,
    }),
    notes: [],
  };
}
