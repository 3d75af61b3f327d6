import type { ReviewEntry } from '../../domain/access/entry.js';
import { accessesTo, describeTarget } from '../../domain/rbac/evaluation.js';
import type { PolicyRule } from '../../domain/rbac/policy-rule.js';
import { resolveResource } from '../../domain/rbac/resource-names.js';
import { isKnownVerb } from '../../domain/rbac/rule-slips.js';
import { review } from './dom.js';

/** A part of a search that the evaluator answers. */
export interface PermissionQuery {
  /** The words that it was made from. */
  words: string[];
  /** One word alone may just as well be part of a name. */
  mayBeText: boolean;
  description: string;
  allows(entry: ReviewEntry): boolean;
}

const allRules = [...new Set(review.entries.map(({ rules }) => rules))].flat();
const namedResources = new Set(
  allRules.flatMap(({ resources = [] }) => resources.map((resource) => resource.split('/')[0])),
);

function targetOf(
  word: string,
  mayBeUnknown: boolean,
): { group: string | undefined; resource: string; namespaced: boolean } | undefined {
  const [type = '', subresource] = word.split('/');
  const { group, plural, namespaced } = resolveResource(type);
  const isResource = namespaced !== undefined || namedResources.has(plural) || mayBeUnknown;
  // A RoleBinding does cover its own namespace.
  return isResource
    ? {
        group,
        resource: subresource ? `${plural}/${subresource}` : plural,
        namespaced: namespaced !== false || plural === 'namespaces',
      }
    : undefined;
}

/** `secrets`, `delete pods` or `bind`. `isText` says whether a word occurs in any name. */
export function permissionQueries(words: string[], isText: (word: string) => boolean): PermissionQuery[] {
  const verbs = words.filter((word) => word !== '*' && isKnownVerb(word));
  const queries = words
    .filter((word) => !verbs.includes(word))
    .flatMap((word): PermissionQuery[] => {
      // A wildcard covers kinds that no rule names, too.
      const mayBeUnknown = (verbs.length > 0 || word.includes('.')) && !word.includes('@') && !isText(word);
      const target = targetOf(word, mayBeUnknown);
      if (!target) return [];
      const { group, resource, namespaced } = target;
      const allowsVerb = (rules: PolicyRule[], verb: string): boolean =>
        accessesTo(rules, { verb, group, resource }).length > 0;
      const isAllowed = remembered((rules) =>
        verbs.length > 0
          ? verbs.every((verb) => allowsVerb(rules, verb))
          : [...new Set(rules.flatMap((rule) => rule.verbs ?? []))].some((verb) => allowsVerb(rules, verb)),
      );
      return [
        {
          words: [...verbs, word],
          mayBeText: verbs.length === 0,
          description: `${verbs.join(' and ') || 'any verb'} on ${describeTarget({ verb: '', group, resource })}`,
          allows: ({ rules, places }) =>
            (namespaced || places.some(({ namespace }) => namespace === undefined)) && isAllowed(rules),
        },
      ];
    });
  return queries.length > 0 ? queries : verbs.map(verbQuery);
}

function verbQuery(verb: string): PermissionQuery {
  return {
    words: [verb],
    mayBeText: true,
    description: `${verb} on anything`,
    allows: ({ rules }) => rules.some(({ verbs = [] }) => verbs.includes(verb) || verbs.includes('*')),
  };
}

function remembered(judge: (rules: PolicyRule[]) => boolean): (rules: PolicyRule[]) => boolean {
  const answers = new Map<PolicyRule[], boolean>();
  return (rules) => {
    const answer = answers.get(rules) ?? judge(rules);
    answers.set(rules, answer);
    return answer;
  };
}
