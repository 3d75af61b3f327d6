import { ANYTHING, ruleAllows } from '../rbac/evaluation.js';
import { mayShare, type Place } from '../rbac/places.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { getOrInsert, MultiMap, memoized } from '../values/collections.js';
import { compareText } from '../values/text.js';
import { holdingsThatAllow, type Question } from './allows.js';
import { describeSource, expiryText } from './entry.js';
import { type Holding, holdingsBySubject, type Spread, type TeamFinder, teamFinder } from './holdings.js';
import type { Held } from './risk-findings.js';
import type { Survey } from './survey.js';
import { typosIn } from './typos.js';

/** One subject's holding in one place, on all the clusters that have it. */
export interface Holder
  extends Place,
    Pick<Held, 'teams' | 'role' | 'via' | 'expiresAt' | 'managed' | 'origin' | 'pending' | 'dangling'> {
  subject: Subject;
  clusters: string[];
  /** It holds the permission only on objects of these names. */
  names?: string[] | undefined;
  terms?: string | undefined;
}

interface Holders {
  holders: Holder[];
  /** For a question without a name: those who hold the permission only on objects of certain names. */
  limited: Holder[];
  /** Those who may ask for the permission under an AccessPolicy. */
  eligible: Holder[];
  /** Those whose role is not known, and whose binding applies where the question asks. */
  unknown: Holder[];
  /** Signs that the question is not the one that was meant. */
  typos: string[];
}

export function whoCan(survey: Survey, question: Question): Holders {
  const teamsOf = teamFinder(survey.state);
  const shares = (left: Place, right: Place): boolean => mayShare(left, right, survey.state.reserved);
  const found: Omit<Holders, 'typos'> = { holders: [], limited: [], eligible: [], unknown: [] };
  const note = (holding: Holding, subject: Subject, clusters: string[], names: string[] | undefined): void => {
    const holder = { ...holderOf(holding, subject, clusters, teamsOf), terms: holding.terms, names };
    const list = holding.terms !== undefined ? 'eligible' : names ? 'limited' : 'holders';
    found[holding.isRoleUnknown && holding.rules.length === 0 ? 'unknown' : list].push(holder);
  };
  const { access, namespace } = question;
  // Whether a rule for certain names allows a create depends on what else its subject holds on that cluster.
  const needsOthers = ({ rules }: Holding): boolean =>
    access.verb === 'create' &&
    rules.some((rule) => rule.resourceNames?.length && ruleAllows({ ...rule, resourceNames: [] }, access));
  const [ruleLists, undecided] = [new Set<PolicyRule[]>(), new MultiMap<string, Holding>()];
  const spread = survey.spread();
  for (const [holdings, clusters] of spread) {
    for (const holding of holdings) {
      ruleLists.add(holding.rules);
      if (namespace !== undefined && holding.isSettledIn?.(namespace)) continue;
      if (needsOthers(holding)) {
        for (const cluster of clusters) undecided.add(cluster, holding);
        continue;
      }
      const judged = holding.isRoleUnknown && holding.rules.length === 0 ? { ...holding, rules: ANYTHING } : holding;
      for (const { names } of holdingsThatAllow([judged], question, shares))
        for (const subject of holding.subjects) note(holding, subject, clusters, names);
    }
  }
  for (const { holding, subject, clusters, names } of decideTogether(spread, undecided, question, shares))
    note(holding, subject, clusters, names);

  const order = memoized(({ namespace = '', subject, via }: Holder) =>
    [namespace, subjectKey(subject), via].join('\n'),
  );
  for (const list of Object.values(found)) list.sort((left, right) => compareText(order(left), order(right)));
  return { ...found, typos: typosIn(question, [...ruleLists].flat(), survey.resources) };
}

interface Allowing {
  holding: Holding;
  subject: Subject;
  clusters: string[];
  names: string[] | undefined;
}

/** Judges the holdings that are `undecided` on each cluster with the others that their subjects have there. */
function decideTogether(
  spread: Spread,
  undecided: MultiMap<string, Holding>,
  question: Question,
  shares: (left: Place, right: Place) => boolean,
): Allowing[] {
  const { access } = question;
  const mayChange = memoized((rules: PolicyRule[]) =>
    rules.some((rule) =>
      ['patch', 'update'].some((verb) => ruleAllows({ ...rule, resourceNames: [] }, { ...access, verb })),
    ),
  );
  const changing = new MultiMap<string, Holding>();
  for (const [holdings, clusters] of spread)
    for (const holding of holdings.filter(({ rules }) => mayChange(rules)))
      for (const cluster of clusters) if (undecided.get(cluster).size > 0) changing.add(cluster, holding);

  const results = new Map<Holding, Map<string, Allowing>>();
  for (const cluster of [...undecided.keys()].sort(compareText)) {
    const bySubject = holdingsBySubject([...changing.get(cluster)]);
    for (const holding of undecided.get(cluster)) {
      for (const subject of holding.subjects) {
        const key = subjectKey(subject);
        const others = [...bySubject.get(key)].filter((other) => !other.terms === !holding.terms);
        const allowing = holdingsThatAllow([holding, ...others], question, shares).find(
          (one) => one.holding === holding,
        );
        if (!allowing) continue;
        const alike = getOrInsert(results, holding, () => new Map());
        const { names } = allowing;
        getOrInsert(alike, JSON.stringify([key, names]), () => ({
          holding,
          subject,
          clusters: [],
          names,
        })).clusters.push(cluster);
      }
    }
  }
  return [...results.values()].flatMap((alike) => [...alike.values()]);
}

function holderOf(holding: Holding, subject: Subject, clusters: string[], teamsOf: TeamFinder): Holder {
  const { namespace, namespaceSelector, roleName: role, origin, pending, dangling } = holding;
  const teams = teamsOf(clusters[0] ?? '', subject);
  const via = describeSource(holding.source);
  const expiresAt = expiryText(holding.expiresAt);
  const managed = origin === 'managed';
  return {
    subject,
    teams,
    clusters,
    namespace,
    namespaceSelector,
    role,
    via,
    expiresAt,
    managed,
    origin,
    pending,
    dangling,
  };
}

type HolderOnCluster = Omit<Holder, 'clusters'> & { cluster: string };

/** One for each cluster of each holder, cluster by cluster. A large fleet has millions, so they are made when needed. */
export function* onEachCluster(holders: Holder[]): Iterable<HolderOnCluster> {
  const byCluster = new Map<string, HolderOnCluster[]>();
  for (const { subject, teams, clusters, ...rest } of holders) {
    const holder = { subject, teams, cluster: '', ...rest };
    for (const cluster of clusters) getOrInsert(byCluster, cluster, () => []).push(holder);
  }
  for (const cluster of [...byCluster.keys()].sort(compareText))
    for (const holder of byCluster.get(cluster) ?? []) yield { ...holder, cluster };
}
