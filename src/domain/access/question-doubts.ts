import { HUB } from '../access/fleet-rbac.js';
import { qualifiedName } from '../kubernetes/object.js';
import { resourceName, TYPES } from '../kubernetes/resource-types.js';
import { listOf, type State } from '../kubernetes/state.js';
import type { Access } from '../rbac/evaluation.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { BUILT_IN_GROUPS, isSpellingOf, KNOWN_RESOURCES, SUBRESOURCES } from '../rbac/resource-names.js';
import { isKnownVerb, meantVerb } from '../rbac/rule-slips.js';
import { suggest } from '../values/suggest.js';
import { listNames, quote } from '../values/text.js';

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
