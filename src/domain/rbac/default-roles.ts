import { splitQualifiedName } from '../kubernetes/object.js';
import { BOOTSTRAP_LABEL, BUILT_IN_ROLES } from './built-in.js';
import { type CompactRule, DEFAULT_RULES } from './default-roles-data.js';
import type { Managed } from './managed.js';
import type { PolicyRule } from './policy-rule.js';

function expand([verbs, groupsOrUrls, resources, names]: CompactRule): PolicyRule {
  if (resources === undefined) return { verbs: verbs.split(','), nonResourceURLs: groupsOrUrls.split(',') };
  return {
    verbs: verbs.split(','),
    apiGroups: groupsOrUrls.split(','),
    resources: resources.split(','),
    ...(names && { resourceNames: names.split(',') }),
  };
}

/** Every Role and ClusterRole that kube-apiserver 1.37 creates. An end-to-end test compares them with the server's. */
export function defaultRoles(): Managed[] {
  const labels = { [BOOTSTRAP_LABEL]: 'rbac-defaults' };
  const others = Object.entries(DEFAULT_RULES).map(([key, rules]): Managed => {
    const [namespace, name] = splitQualifiedName(key);
    const metadata = { name, labels, ...(namespace && { namespace }) };
    return { kind: namespace ? 'Role' : 'ClusterRole', metadata, rules: rules.map(expand) };
  });
  return [...BUILT_IN_ROLES, ...others];
}
