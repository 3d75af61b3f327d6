import type { Reserved } from '../kubernetes/namespace-pattern.js';
import { qualifiedName } from '../kubernetes/object.js';
import { resourceName, TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import { type Access, isNameless, ruleAllows } from '../rbac/evaluation.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import {
  BUILT_IN_GROUPS,
  isKnownVerb,
  isSpellingOf,
  KNOWN_RESOURCES,
  meantVerb,
  SUBRESOURCES,
} from '../rbac/resource-names.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { compareText, listNames, quote, suggest } from '../values/text.js';
import { expiryText, type Origin } from './entry.js';
import { type Holding, HUB, teamFinder } from './holdings.js';
import { mayShare, type Place } from './places.js';
import type { Survey } from './survey.js';

// RBAC takes any word, so a mistyped question has an answer too: nobody. These say where that may have happened.

const didYouMean = (meant: string | undefined): string => (meant ? `; did you mean ${meant}?` : '');

/** `rules` are all that the fleet grants. */
export function doubtsAbout(
  { access, isGroupGuessed }: { access: Access; isGroupGuessed?: boolean },
  rules: Iterable<PolicyRule>,
): string[] {
  const verbs = new Set<string>();
  const named = new Map<string, { group: string; plural: string }>();
  for (const { verbs: listed = [], apiGroups = [], resources = [] } of rules) {
    for (const verb of listed) verbs.add(verb);
    for (const group of apiGroups) {
      for (const [plural = ''] of resources.map((resource) => resource.split('/')))
        named.set(resourceName({ group, plural }), { group, plural });
    }
  }

  const doubts: string[] = [];
  const { verb } = access;
  const isUrl = access.url !== undefined;
  const isHttpVerb = isUrl && ['post', 'put', 'head', 'options'].includes(verb);
  const slip = meantVerb(verb, { mayBeCustom: verbs.has(verb) });
  if (slip || (!isKnownVerb(verb) && !isHttpVerb && !verbs.has(verb)))
    doubts.push(
      `${quote(verb)} is not a verb that Kubernetes asks for${didYouMean(slip ?? suggest(verb, [...verbs]))}`,
    );
  if (access.url !== undefined) return doubts;

  const { group, name } = access;
  const [plural = '', subresource] = access.resource.split('/');
  const part = subresource ?? name;
  const meantPart = part && !SUBRESOURCES.includes(part) && suggest(part, SUBRESOURCES);
  if (meantPart) doubts.push(`${quote(part)} is not a known subresource${didYouMean(`${plural}/${meantPart}`)}`);
  if (plural === '*') return doubts;

  const candidates = [...KNOWN_RESOURCES, ...named.values()].filter((known) => known.group !== '*');
  const isAsked = (known: { group: string; plural: string }): boolean =>
    known.plural === plural && (group === undefined || known.group === group);
  const alike = (known: { group: string; plural: string }): boolean =>
    isSpellingOf({ plural: known.plural, short: undefined }, plural) && !isAsked(known);
  const namesOf = (some: { group: string; plural: string }[]): string =>
    listNames([...new Set(some.map(resourceName))]);

  if (!candidates.some(isAsked)) {
    const near = suggest(
      plural,
      candidates.map((known) => known.plural),
    );
    const meant = namesOf(candidates.filter((known) => alike(known) || known.plural === near));
    if (meant) doubts.push(`no rule names ${resourceName({ group: group ?? '', plural })}${didYouMean(meant)}`);
  } else if (isGroupGuessed && group !== undefined) {
    // A rule often lists several of Kubernetes' groups with the resources of all of them.
    const others = [...named.values()].filter(
      (known) => alike(known) && ![...BUILT_IN_GROUPS, '*'].includes(known.group),
    );
    if (others.length > 0)
      doubts.push(`${plural} is taken to be in the API group "${group}"${didYouMean(namesOf(others))}`);
  }
  return doubts;
}

export function doubtAboutCluster(asked: string, state: State): string | undefined {
  const names = [...listOf(state, TYPES.Cluster)].flatMap(({ metadata }) => [metadata.name, qualifiedName(metadata)]);
  if ([HUB, ...names].includes(asked)) return undefined;
  return `there is no Cluster ${quote(asked)}${didYouMean(suggest(asked, [HUB, ...names]))}`;
}

export interface Question {
  access: Access;
  /** The resource lives outside namespaces, so a RoleBinding cannot grant it. */
  clusterScoped: boolean;
  /** The API group was not given, but taken from the name of the resource. */
  isGroupGuessed?: boolean;
  /** Absent for every namespace. */
  namespace?: string | undefined;
}

export interface Holder extends Place {
  subject: Subject;
  teams: string[];
  cluster: string;
  role: string;
  via: string;
  expiresAt: string | undefined;
  managed: boolean;
  origin: Origin;
  /** Why the access is still there, although it was withdrawn. */
  pending: string | undefined;
}

export interface Holders {
  holders: Holder[];
  /** For a question without a name: those who hold the permission only on objects of certain names. */
  limited: (Holder & { names: string[] })[];
  /** Those who do not hold it through this policy, and may ask for it. */
  eligible: (Holder & { terms: string; names?: string[] })[];
  /** Signs that the question is not the one that was meant. */
  doubts: string[];
}

type Found<T> = { holding: T; holder: Holder; names?: string[] };

export function whoCan(survey: Survey, question: Question): Holders {
  const teamsOf = teamFinder(survey.state);
  const answer: Holders = { holders: [], limited: [], eligible: [], doubts: [] };
  const granted = new Set<PolicyRule>();
  const among = <T extends Holding>(cluster: string, holdings: T[]): Found<T>[] => {
    for (const { rules } of holdings) for (const rule of rules) granted.add(rule);
    return holdersAmong(holdings, question, cluster, teamsOf, survey.state.reserved);
  };
  for (const cluster of survey.places) {
    const { held, eligible } = survey.on(cluster);
    for (const { holder, names } of among(cluster, held)) {
      if (names) answer.limited.push({ ...holder, names });
      else answer.holders.push(holder);
    }
    for (const { holding, holder, names } of among(cluster, eligible))
      answer.eligible.push({ ...holder, terms: holding.terms, ...(names && { names }) });
  }
  answer.doubts = doubtsAbout(question, granted);
  const order = ({ cluster, namespace = '', subject, via }: Holder): string =>
    [cluster, namespace, subjectKey(subject), via].join('\n');
  for (const list of [answer.holders, answer.limited, answer.eligible])
    list.sort((left, right) => compareText(order(left), order(right)));
  return answer;
}

/** With `names` for one who holds the permission only on objects of those names, where the question has none. */
function holdersAmong<T extends Holding>(
  all: T[],
  question: Question,
  cluster: string,
  teamsOf: ReturnType<typeof teamFinder>,
  reserved: Reserved,
): Found<T>[] {
  const { access } = question;
  const holdings = all.filter((candidate) => reaches(candidate, question, reserved));
  return holdings.flatMap((holding): Found<T>[] => {
    const { namespace, namespaceSelector, rules, roleName: role, source: via, origin, pending } = holding;
    const anyName = access.url === undefined ? { ...access, name: undefined } : access;
    const isWhole = rules.some((rule) => ruleAllows(rule, anyName) && ruleAllows(rule, access));
    const allowed = isWhole ? [] : namesAllowed(rules, access);
    if (!isWhole && allowed.length === 0) return [];
    const found = holding.subjects.map((subject) => ({
      holding,
      holder: {
        subject,
        teams: teamsOf(cluster, subject),
        cluster,
        namespace,
        namespaceSelector,
        role,
        via,
        expiresAt: expiryText(holding.expiresAt),
        managed: origin === 'managed',
        origin,
        pending,
      },
    }));
    if (isWhole || access.url !== undefined) return found;
    return found.flatMap((entry) => {
      const names = allowed.filter((name) => isAskedByName({ ...access, name }, entry.holder, holdings, reserved));
      if (names.length === 0) return [];
      return [access.name === undefined ? { ...entry, names } : entry];
    });
  });
}

function namesAllowed(rules: PolicyRule[], access: Access): string[] {
  if (access.url !== undefined) return [];
  const listed = access.name === undefined ? rules.flatMap((rule) => rule.resourceNames ?? []) : [access.name];
  return [...new Set(listed)].filter((name) => rules.some((rule) => ruleAllows(rule, { ...access, name })));
}

/**
 * Whether a request can carry the name, without which a rule for that name allows nothing. A plain create has none.
 * An object can also be created by a patch or an update, which do, and which the subject must then be allowed too.
 */
function isAskedByName(
  access: Access & { resource: string },
  holder: Holder,
  holdings: Holding[],
  reserved: Reserved,
): boolean {
  if (!isNameless(access)) return true;
  if (access.verb !== 'create') return false;
  return holdings.some(
    ({ subjects, rules, ...place }) =>
      mayShare(place, holder, reserved) &&
      subjects.some((subject) => subjectKey(subject) === subjectKey(holder.subject)) &&
      rules.some((rule) => ['patch', 'update'].some((verb) => ruleAllows(rule, { ...access, verb }))),
  );
}

function reaches(place: Place, { access, clusterScoped, namespace: asked }: Question, reserved: Reserved): boolean {
  if (place.namespace === undefined) return true;
  if (access.url !== undefined) return false;
  // The API server treats a request for one namespace as a request inside it.
  if (access.group === '' && access.resource.split('/')[0] === 'namespaces')
    return access.name !== undefined && mayShare(place, { namespace: access.name }, reserved);
  return !clusterScoped && mayShare(place, { namespace: asked }, reserved);
}
