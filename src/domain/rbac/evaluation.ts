// The review page bundles this file, so it must not import a module that loads zod.

import { getOrInsert } from '../values/collections.js';
import type { PolicyRule } from './policy-rule.js';

/** One verb on one thing. Taken from a rule, any part may be a wildcard. */
export type Access =
  | { verb: string; url: string }
  /** `resource` includes the subresource, as in `pods/log`. Without `group`, any group will do. */
  | { verb: string; url?: undefined; group: string | undefined; resource: string; name?: string | undefined };

/** What a role of unknown rules may allow. */
export const ANYTHING: PolicyRule[] = [
  { verbs: ['*'], apiGroups: ['*'], resources: ['*'] },
  { verbs: ['*'], nonResourceURLs: ['*'] },
];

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

/**
 * Whether a rule allows all that one of another rule's accesses stands for. An access without a name is for objects of
 * every name, while a rule that lists the empty name allows only the requests that carry none.
 */
export function ruleCovers(rule: PolicyRule, access: Access): boolean {
  const isForAllNames = access.url === undefined && access.name === undefined;
  return !(isForAllNames && rule.resourceNames?.length) && ruleAllows(rule, access);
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

/** A plain create and a deletecollection carry no name, so a rule for certain names does not allow them. */
export function isNameless({ verb, resource }: { verb: string; resource: string }): boolean {
  return verb === 'deletecollection' || (verb === 'create' && !resource.includes('/'));
}

/** What the rules allow of one verb on one resource: all of its objects, or else those of certain names. */
export function accessesTo(rules: readonly PolicyRule[], asked: Access & { resource: string }): Access[] {
  if (rules.some((rule) => ruleAllows(rule, asked))) return [asked];
  const forNames = isNameless(asked) ? [] : rules.filter((rule) => ruleAllows({ ...rule, resourceNames: [] }, asked));
  return [...new Set(forNames.flatMap((rule) => rule.resourceNames ?? []))].map((name) => ({ ...asked, name }));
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
  for (const access of accesses) getOrInsert(verbsByTarget, describeTarget(access), () => new Set()).add(access.verb);
  const targetsByVerbs = new Map<string, string[]>();
  for (const [target, verbs] of verbsByTarget) {
    const label = verbs.has('*') ? 'every verb' : [...verbs].join(', ');
    getOrInsert(targetsByVerbs, label, () => []).push(target);
  }
  return [...targetsByVerbs].map(([verbs, targets]) => `${verbs} on ${targets.join(', ')}`);
}

export function describeRules(rules: readonly PolicyRule[]): string[] {
  return describeAccesses(rules.flatMap((rule) => [...accessesOf(rule)]));
}
