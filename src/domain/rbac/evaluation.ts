import { selectorMatches } from '../kubernetes/label-selector.js';
import { canonical } from '../values/json.js';
import type { Managed } from './managed.js';
import type { PolicyRule } from './policy-rule.js';

/** One verb on one thing. Taken from a rule, any part may be a wildcard. */
export type Access =
  | { verb: string; url: string }
  /** `resource` includes the subresource, as in `pods/log`. Without `group`, any group will do. */
  | { verb: string; url?: undefined; group: string | undefined; resource: string; name?: string | undefined };

const has = (list: string[] | undefined, value: string): boolean =>
  list?.some((entry) => entry === '*' || entry === value) ?? false;

/** Whether a rule allows an access, as Kubernetes' RBAC authorizer decides it. */
export function ruleAllows(rule: PolicyRule, access: Access): boolean {
  if (!has(rule.verbs, access.verb)) return false;
  if (access.url !== undefined) {
    const { url } = access;
    return (
      rule.nonResourceURLs?.some(
        (entry) => entry === url || (entry.endsWith('*') && url.startsWith(entry.replace(/\*+$/, ''))),
      ) ?? false
    );
  }
  const { group, resource, name = '' } = access;
  const slash = resource.indexOf('/');
  const coversResource =
    has(rule.resources, resource) || (slash >= 0 && (rule.resources?.includes(`*${resource.slice(slash)}`) ?? false));
  const coversName = !rule.resourceNames?.length || rule.resourceNames.includes(name);
  return coversResource && coversName && (group === undefined || has(rule.apiGroups, group));
}

export function* accessesOf(rule: PolicyRule): Iterable<Access> {
  for (const verb of rule.verbs ?? []) {
    for (const url of rule.nonResourceURLs ?? []) yield { verb, url };
    for (const group of rule.apiGroups ?? []) {
      for (const resource of rule.resources ?? []) {
        for (const name of rule.resourceNames?.length ? rule.resourceNames : [undefined])
          yield { verb, group, resource, name };
      }
    }
  }
}

/** A role's rules once the cluster has aggregated them, through any number of levels. */
export function effectiveRules(role: Managed, clusterRoles: readonly Managed[]): PolicyRule[] {
  const reached = new Set([role]);
  const rules = new Map<string, PolicyRule>();
  for (const { aggregationRule, rules: own = [] } of reached) {
    if (!aggregationRule) for (const rule of own) rules.set(canonical(rule), rule);
    for (const selector of aggregationRule?.clusterRoleSelectors ?? []) {
      for (const candidate of clusterRoles)
        if (selectorMatches(selector, candidate.metadata.labels)) reached.add(candidate);
    }
  }
  return [...rules.values()];
}

export function hasWildcard({ verbs, apiGroups, resources, nonResourceURLs }: PolicyRule): boolean {
  return [verbs, apiGroups, resources, nonResourceURLs].some((list) => list?.some((entry) => entry.includes('*')));
}

/** `deployments.apps/scale named web`, in kubectl's spelling. */
export function describeTarget(access: Access): string {
  if (access.url !== undefined) return `URL ${access.url}`;
  const { group, resource, name } = access;
  const [plural, ...subresource] = resource.split('/');
  const kind = [group ? `${plural}.${group}` : plural, ...subresource].join('/');
  const everything = group === '*' ? 'all resources' : `all resources in ${group || 'the core group'}`;
  return `${resource === '*' ? everything : kind}${name === undefined ? '' : ` named ${name}`}`;
}

/** `get, list on pods, services`: one line for each set of verbs. */
export function describeAccesses(accesses: Iterable<Access>): string[] {
  const verbsByTarget = new Map<string, Set<string>>();
  for (const access of accesses) {
    const target = describeTarget(access);
    verbsByTarget.set(target, (verbsByTarget.get(target) ?? new Set()).add(access.verb));
  }
  const targetsByVerbs = new Map<string, string[]>();
  for (const [target, verbs] of verbsByTarget) {
    const label = verbs.has('*') ? 'every verb' : [...verbs].join(', ');
    targetsByVerbs.set(label, [...(targetsByVerbs.get(label) ?? []), target]);
  }
  return [...targetsByVerbs].map(([verbs, targets]) => `${verbs} on ${targets.join(', ')}`);
}
