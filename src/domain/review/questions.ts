import { qualifiedName } from '../kubernetes/object.js';
import { resourceName, TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import {
  BUILT_IN_GROUPS,
  isKnownVerb,
  isSpellingOf,
  KNOWN_RESOURCES,
  meantVerb,
  subresourcesOf,
} from '../rbac/resource-names.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { InputError } from '../values/fault.js';
import { compareText, isBlank, listNames, quote, suggest } from '../values/text.js';
import { holdingsThatAllow, type Question } from './allows.js';
import { describeSource, expiryText, type ReviewEntry } from './entry.js';
import { type Holding, holdingsBySubject, type TeamFinder, teamFinder } from './holdings.js';
import { mayShare, type Place } from './places.js';
import type { Held } from './risk-findings.js';
import { groupFilter, type SubjectFilter, userFilter } from './subject-filter.js';
import type { Survey } from './survey.js';
import { didYouMean } from './warnings.js';

export interface Holder
  extends Place,
    Pick<Held, 'teams' | 'role' | 'via' | 'expiresAt' | 'managed' | 'origin' | 'pending'> {
  subject: Subject;
  cluster: string;
}

interface Holders {
  holders: Holder[];
  /** For a question without a name: those who hold the permission only on objects of certain names. */
  limited: (Holder & { names: string[] })[];
  /** Those who may ask for the permission under an AccessPolicy. */
  eligible: (Holder & { terms: string; names?: string[] | undefined })[];
  /** Signs that the question is not the one that was meant. */
  typos: string[];
}

export function whoCan(survey: Survey, question: Question): Holders {
  const teamsOf = teamFinder(survey.state);
  const shares = (left: Place, right: Place): boolean => mayShare(left, right, survey.state.reserved);
  const { holders, limited, eligible }: Omit<Holders, 'typos'> = { holders: [], limited: [], eligible: [] };
  const granted = new Set<PolicyRule>();
  for (const cluster of survey.places) {
    const onCluster = survey.on(cluster);
    for (const holdings of [onCluster.held, onCluster.eligible]) {
      for (const { rules } of holdings) for (const rule of rules) granted.add(rule);
      const bySubject = holdingsBySubject(holdings);
      for (const key of bySubject.keys()) {
        for (const { holding, names } of holdingsThatAllow([...bySubject.get(key)], question, shares)) {
          const holder = holderOf(holding, key, cluster, teamsOf);
          if (holding.terms !== undefined) eligible.push({ ...holder, terms: holding.terms, names });
          else if (names) limited.push({ ...holder, names });
          else holders.push(holder);
        }
      }
    }
  }
  const order = ({ cluster, namespace = '', subject, via }: Holder): string =>
    [cluster, namespace, subjectKey(subject), via].join('\n');
  for (const list of [holders, limited, eligible]) list.sort((left, right) => compareText(order(left), order(right)));
  return { holders, limited, eligible, typos: typosIn(question, granted) };
}

function holderOf(holding: Holding, key: string, cluster: string, teamsOf: TeamFinder): Holder {
  const { namespace, namespaceSelector, roleName: role, origin, pending } = holding;
  const subject = holding.subjects.find((one) => subjectKey(one) === key) ?? {};
  const teams = teamsOf(cluster, subject);
  const via = describeSource(holding.source);
  const expiresAt = expiryText(holding.expiresAt);
  const managed = origin === 'managed';
  return { subject, teams, cluster, namespace, namespaceSelector, role, via, expiresAt, managed, origin, pending };
}

/** Finds likely typos, since RBAC takes any word and would answer "nobody". `rules` are all that the fleet grants. */
function typosIn({ access, isGroupGuessed }: Question, rules: Iterable<PolicyRule>): string[] {
  const verbs = new Set<string>();
  const named = new Map<string, { group: string; plural: string }>();
  for (const { verbs: listed = [], apiGroups = [], resources = [] } of rules) {
    for (const verb of listed) verbs.add(verb);
    for (const group of apiGroups) {
      for (const [plural = ''] of resources.map((resource) => resource.split('/')))
        named.set(resourceName({ group, plural }), { group, plural });
    }
  }

  const typos: string[] = [];
  const { verb } = access;
  const isUrl = access.url !== undefined;
  const isHttpVerb = isUrl && ['post', 'put', 'head', 'options'].includes(verb);
  const meant = meantVerb(verb, { mayBeCustom: verbs.has(verb) });
  if (meant || (!isKnownVerb(verb) && !isHttpVerb && !verbs.has(verb)))
    typos.push(
      `${quote(verb)} is not a verb that Kubernetes asks for${didYouMean(meant ?? suggest(verb, [...verbs]))}`,
    );
  if (access.url !== undefined) return typos;

  const { group, name } = access;
  const [plural = '', subresource] = access.resource.split('/');
  const part = subresource ?? name;
  const meantPart = part && !subresourcesOf(plural).includes(part) && suggest(part, subresourcesOf(plural));
  if (meantPart) typos.push(`${quote(part)} is not a known subresource${didYouMean(`${plural}/${meantPart}`)}`);
  if (plural === '*') return typos;

  const candidates = [...KNOWN_RESOURCES, ...named.values()].filter((known) => known.group !== '*');
  const isAsked = (known: { group: string; plural: string }): boolean =>
    known.plural === plural && (group === undefined || known.group === group);
  const alike = (known: { group: string; plural: string }): boolean =>
    isSpellingOf({ plural: known.plural, short: undefined }, plural) && !isAsked(known);
  const namesOf = (some: { group: string; plural: string }[]): string =>
    listNames([...new Set(some.map(resourceName))]);

  if (!candidates.some(isAsked)) {
    const plurals = candidates.map((known) => known.plural);
    const near = suggest(plural, plurals);
    const meant = namesOf(candidates.filter((known) => alike(known) || known.plural === near));
    if (meant) typos.push(`no rule names ${resourceName({ group: group ?? '', plural })}${didYouMean(meant)}`);
  } else if (isGroupGuessed && group !== undefined) {
    // A rule often lists several of Kubernetes' groups with the resources of all of them.
    const others = [...named.values()].filter(
      (known) => alike(known) && ![...BUILT_IN_GROUPS, '*'].includes(known.group),
    );
    if (others.length > 0)
      typos.push(`${plural} is taken to be in the API group "${group}"${didYouMean(namesOf(others))}`);
  }
  return typos;
}

export interface SubjectChoice {
  team?: string | undefined;
  user?: string | undefined;
  group?: string | undefined;
}

/** `undefined` stands for everyone. `organization` settles which Team is meant. */
export function subjectFilter(
  choice: SubjectChoice,
  state: State,
  organization: string | undefined,
): SubjectFilter | undefined {
  if (choice.team !== undefined) {
    const { title, name } = findTeam(choice.team, state, organization);
    return { ...groupFilter(name), title };
  }
  if (choice.group !== undefined) return groupFilter(choice.group);
  return choice.user === undefined ? undefined : userFilter(choice.user);
}

function findTeam(asked: string, state: State, organization: string | undefined): { title: string; name: string } {
  const teams = [...listOf(state, TYPES.Team, asked.includes('/') ? undefined : organization)];
  const found = teams.filter(({ metadata }) => [metadata.name, qualifiedName(metadata)].includes(asked));
  const [team] = found;
  if (!team) {
    const names = teams.flatMap(({ metadata }) => [metadata.name, qualifiedName(metadata)]);
    const meant = suggest(asked, names);
    throw new InputError(`there is no Team ${quote(asked)}${didYouMean(meant)}`);
  }
  const names = found.map(({ metadata }) => qualifiedName(metadata));
  if (found.length > 1) throw new InputError(`several organizations have that Team; choose among ${listNames(names)}`);
  const name = team.spec?.mappedIdPGroup ?? '';
  return { title: `Team ${names[0]} (${isBlank(name) ? 'which has no group' : `group ${name}`})`, name };
}

/** A message if no binding names the subject, which may mean that it is mistyped. */
export function typoInSubject(filter: SubjectFilter, entries: ReviewEntry[]): string | undefined {
  const holders = entries.flatMap((entry) => entry.holders);
  if (holders.some(filter.isNamed)) return undefined;
  const keys = new Map(
    holders.flatMap(({ subject, key, teams }) => [subject.name ?? '', ...teams].map((name) => [name, key] as const)),
  );
  const meant = keys.get(suggest(filter.name, [...keys.keys()]) ?? '');
  return `no binding names ${filter.title}${didYouMean(meant)}`;
}
