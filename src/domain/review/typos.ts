import { resourceName } from '../kubernetes/resource-types.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import {
  BUILT_IN_GROUPS,
  isKnownVerb,
  isSpellingOf,
  KNOWN_RESOURCES,
  type KnownResource,
  meantVerb,
  subresourcesOf,
} from '../rbac/resource-names.js';
import { listNames, quote, suggest } from '../values/text.js';
import type { Question } from './allows.js';
import type { ReviewEntry } from './entry.js';
import type { SubjectFilter } from './subject-filter.js';
import { didYouMean } from './warnings.js';

/** Finds likely typos, since RBAC takes any word and would answer "nobody". `rules` are all that the fleet grants. */
export function typosIn(
  { access, isGroupGuessed }: Question,
  rules: Iterable<PolicyRule>,
  discovered: readonly KnownResource[],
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

  const candidates = [...KNOWN_RESOURCES, ...discovered, ...named.values()].filter((known) => known.group !== '*');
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
    // A rule often lists several of Kubernetes' groups with the resources of all of them, and its metrics API has pods too.
    const isKubernetes = (other: string): boolean =>
      [...BUILT_IN_GROUPS, '*', 'extensions'].includes(other) || /(^|\.)metrics\.k8s\.io$/.test(other);
    const others = [...named.values()].filter((known) => alike(known) && !isKubernetes(known.group));
    if (others.length > 0)
      typos.push(`${plural} is taken to be in the API group "${group}"${didYouMean(namesOf(others))}`);
  }
  return typos;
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
