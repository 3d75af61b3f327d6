import { OUR_TYPES, resourceName } from '../kubernetes/resource-types.js';
import type { Report } from '../values/fault.js';
import { quote, suggest } from '../values/text.js';
import type { PolicyRule } from './policy-rule.js';

/**
 * Kubernetes' resources by group, as `plural:short`, with `!` before a cluster-scoped one. Some, such as users and
 * signers, exist only for authorization. An end-to-end test compares the list with an API server's discovery.
 */
const BUILT_IN: Record<string, string> = {
  '': `pods:po services:svc configmaps:cm secrets serviceaccounts:sa endpoints:ep events:ev limitranges:limits podtemplates bindings
       persistentvolumeclaims:pvc replicationcontrollers:rc resourcequotas:quota !namespaces:ns !nodes:no !persistentvolumes:pv
       !componentstatuses:cs !users !groups`,
  apps: 'deployments:deploy statefulsets:sts daemonsets:ds replicasets:rs controllerrevisions',
  batch: 'jobs cronjobs:cj',
  autoscaling: 'horizontalpodautoscalers:hpa',
  'events.k8s.io': 'events',
  policy: 'poddisruptionbudgets:pdb',
  'networking.k8s.io': 'ingresses:ing networkpolicies:netpol !ingressclasses !ipaddresses:ip !servicecidrs',
  'discovery.k8s.io': 'endpointslices',
  'coordination.k8s.io': 'leases leasecandidates',
  'rbac.authorization.k8s.io': 'roles rolebindings !clusterroles !clusterrolebindings',
  'storage.k8s.io':
    '!storageclasses:sc !volumeattachments !csidrivers !csinodes csistoragecapacities !volumeattributesclasses:vac',
  'scheduling.k8s.io': '!priorityclasses:pc',
  'certificates.k8s.io': '!certificatesigningrequests:csr !clustertrustbundles podcertificaterequests !signers',
  'apiextensions.k8s.io': '!customresourcedefinitions:crd',
  'apiregistration.k8s.io': '!apiservices',
  'admissionregistration.k8s.io': `!mutatingwebhookconfigurations !validatingwebhookconfigurations !mutatingadmissionpolicies
       !mutatingadmissionpolicybindings !validatingadmissionpolicies !validatingadmissionpolicybindings`,
  'authentication.k8s.io': '!tokenreviews !selfsubjectreviews !uids !userextras',
  'authorization.k8s.io':
    '!subjectaccessreviews !selfsubjectaccessreviews !selfsubjectrulesreviews localsubjectaccessreviews',
  'flowcontrol.apiserver.k8s.io': '!flowschemas !prioritylevelconfigurations',
  'node.k8s.io': '!runtimeclasses',
  'resource.k8s.io': `resourceclaims resourceclaimtemplates !deviceclasses !resourceslices !devicetaintrules
       !resourcepoolstatusrequests`,
  'storagemigration.k8s.io': '!storageversionmigrations',
  'internal.apiserver.k8s.io': '!storageversions',
};

export interface KnownResource {
  group: string;
  plural: string;
  short: string | undefined;
  namespaced: boolean;
}

export const BUILT_IN_GROUPS = Object.keys(BUILT_IN);
const BUILT_IN_RESOURCES: readonly KnownResource[] = Object.entries(BUILT_IN).flatMap(([group, names]) =>
  names.split(/\s+/).map((entry) => {
    const [plural = '', short] = entry.replace('!', '').split(':');
    return { group, plural, short, namespaced: !entry.startsWith('!') };
  }),
);

/** Constrained impersonation asks for these in its own API group, where they keep the scope that they have in the core group. */
const IDENTITIES: readonly KnownResource[] = BUILT_IN_RESOURCES.filter(({ plural }) =>
  ['users', 'groups', 'nodes', 'serviceaccounts'].includes(plural),
).map((resource) => ({ ...resource, group: 'authentication.k8s.io' }));

export const KNOWN_RESOURCES: readonly KnownResource[] = [
  ...BUILT_IN_RESOURCES,
  ...IDENTITIES,
  ...OUR_TYPES.map((type) => ({ ...type, short: type.kind === 'TeamRoleBinding' ? 'trb' : undefined })),
];

/** Each resource once. One that is namespaced on any member counts as namespaced, so that no holder is left out. */
export function distinctResources(resources: readonly KnownResource[]): KnownResource[] {
  const byName = new Map<string, KnownResource>();
  for (const resource of resources)
    if (!byName.get(resourceName(resource))?.namespaced) byName.set(resourceName(resource), resource);
  return [...byName.values()];
}

/** The kubelet authorizes its own endpoints as these subresources of its node. */
const KUBELET_SUBRESOURCES = ['checkpoint', 'configz', 'flagz', 'healthz', 'pods', 'spec', 'statusz'];

export function subresourcesOf(plural: string): string[] {
  return plural === 'nodes' ? [...SUBRESOURCES, ...KUBELET_SUBRESOURCES] : SUBRESOURCES;
}

const SUBRESOURCES =
  'approval attach binding ephemeralcontainers eviction exec finalize finalizers log metrics portforward proxy resize scale stats status token'.split(
    ' ',
  );

/** Whether kubectl would take the word for this resource: its plural, its singular or its short name. */
export function isSpellingOf({ plural, short }: Pick<KnownResource, 'plural' | 'short'>, typed: string): boolean {
  const word = typed.toLowerCase();
  return word === short || [word, `${word}s`, `${word}es`, word.replace(/y$/, 'ies')].includes(plural);
}

/** Reads `pods`, `po`, `pod` or `deployments.apps`. The group is `undefined` if it is neither given nor known. */
export function resolveResource(
  text: string,
  discovered: readonly KnownResource[] = [],
): { group: string | undefined; plural: string; namespaced?: boolean } {
  const [word = '', ...rest] = text.toLowerCase().split('.');
  const group =
    rest.length > 0
      ? rest.filter((part, index) => index > 0 || !/^v\d+((alpha|beta)\d+)?$/.test(part)).join('.')
      : undefined;
  const isMeant = (entry: KnownResource): boolean =>
    (group ?? entry.group) === entry.group && isSpellingOf(entry, word);
  const known = KNOWN_RESOURCES.find(isMeant);
  if (known) return known;
  const [first, ...others] = discovered.filter(isMeant);
  if (!first) return { group: word === '*' ? (group ?? '*') : group, plural: word };
  // Several operators may serve a resource of this name, and then the rules for any of their groups count.
  return others[0]
    ? { group, plural: first.plural, namespaced: [first, ...others].some(({ namespaced }) => namespaced) }
    : first;
}

// RBAC takes any word, so a typo in a rule grants nothing and says nothing. Anyone may define verbs and resources,
// so only what is close to one of Kubernetes' own counts as a typo.

const STANDARD_VERBS = ['get', 'list', 'watch', 'create', 'update', 'patch', 'delete', 'deletecollection'];
const SPECIAL_VERBS = ['*', 'approve', 'attest', 'bind', 'escalate', 'impersonate', 'proxy', 'sign', 'use'];
const VERBS = [...STANDARD_VERBS, ...SPECIAL_VERBS];

/** Words from kubectl and from everyday speech, and what RBAC calls them. */
const MISTAKEN_VERBS = new Map([
  ...['read', 'view', 'describe'].map((word) => [word, 'get, list, watch'] as const),
  ...['write', 'edit', 'modify', 'apply'].map((word) => [word, 'create, update, patch'] as const),
  ['remove', 'delete'],
  ['replace', 'update'],
  ['all', '*'],
  ['exec', 'create on pods/exec'],
  ['attach', 'create on pods/attach'],
  ['port-forward', 'create on pods/portforward'],
  ['portforward', 'create on pods/portforward'],
  ['evict', 'create on pods/eviction'],
  ['log', 'get on pods/log'],
  ['logs', 'get on pods/log'],
  ['scale', 'patch on the subresource scale'],
]);

export function isKnownVerb(verb: string): boolean {
  return (
    VERBS.includes(verb) || /^impersonate(-on)?:(user-info|serviceaccount|(arbitrary|associated)-node)(:|$)/.test(verb)
  );
}

/** With `mayBeCustom`, only the letters of a standard verb in another order or case count as a typo. */
export function meantVerb(verb: string, { mayBeCustom }: { mayBeCustom: boolean }): string | undefined {
  if (isKnownVerb(verb)) return undefined;
  const word = verb.trim().toLowerCase();
  const near = suggest(word, VERBS);
  const lettersOf = (text: string): string => [...text].sort().join('');
  if (near && lettersOf(near) === lettersOf(word)) return near;
  return mayBeCustom ? undefined : (MISTAKEN_VERBS.get(word) ?? (near?.[0] === word[0] ? near : undefined));
}

function meantGroup(group: string): string | undefined {
  if (BUILT_IN_GROUPS.includes(group) || group === '*') return undefined;
  const bare = group.replace(/(^|\/)v\d\w*$/, '');
  if (bare === 'core' || bare === '') return '';
  if (bare !== group) return bare;
  // Many a real group, such as networking.x-k8s.io, is one letter away from one of Kubernetes' own.
  const typo = group.includes('.') ? undefined : suggest(group, BUILT_IN_GROUPS.filter(Boolean));
  return typo ?? BUILT_IN_GROUPS.find((known) => known.startsWith(`${group}.`));
}

function resourceTypo(resource: string, groups: readonly string[]): string | undefined {
  const [plural = '', subresource] = resource.split('/');
  const isOpen = groups.includes('*');
  const inReach = [...BUILT_IN_RESOURCES, ...IDENTITIES].filter(({ group }) => isOpen || groups.includes(group));
  if (plural === '*' || inReach.some((known) => known.plural === plural)) {
    const known = subresourcesOf(plural);
    const meant = subresource && !known.includes(subresource) && suggest(subresource, known);
    return meant ? `there is no ${quote(resource, 50)}; did you mean ${plural}/${meant}?` : undefined;
  }
  const elsewhere = BUILT_IN_RESOURCES.find((known) => known.plural === plural);
  if (elsewhere) return `${plural} are in the API group "${elsewhere.group}", which this rule does not list`;
  const names = inReach.map((known) => known.plural);
  const meant =
    (isOpen ? inReach : [...inReach, ...BUILT_IN_RESOURCES]).find((known) => isSpellingOf(known, plural))?.plural ??
    (isOpen ? undefined : suggest(plural, names));
  return meant && `RBAC knows no resource ${quote(plural, 50)}; did you mean ${meant}?`;
}

export function reportTypos(rule: PolicyRule, field: string, warn: Report): void {
  const { apiGroups = [], resources = [], verbs = [], resourceNames = [] } = rule;
  const groups = [...new Set(apiGroups)];
  const isBuiltIn = groups.length > 0 && groups.every((group) => BUILT_IN_GROUPS.includes(group) || group === '*');
  const each = (key: keyof PolicyRule, words: string[], typoIn: (word: string) => string | undefined): void => {
    for (const [index, word] of words.entries()) {
      const typo = typoIn(word);
      if (typo) warn(`${field}.${key}[${index}]`, typo);
    }
  };
  const didYouMean = (what: string, word: string, meant: string | undefined): string | undefined =>
    meant === undefined ? undefined : `Kubernetes has no ${what} ${quote(word, 40)}; did you mean ${meant || '""'}?`;

  each('apiGroups', apiGroups, (group) => didYouMean('API group', group, meantGroup(group)));
  if (isBuiltIn) each('resources', resources, (resource) => resourceTypo(resource, groups));
  each('verbs', verbs, (verb) => didYouMean('verb', verb, meantVerb(verb, { mayBeCustom: !isBuiltIn })));
  // The names of signers are the one place where a star counts.
  if (resources.includes('signers')) return;
  each('resourceNames', resourceNames, (name) =>
    name.includes('*')
      ? `resourceNames have no wildcards, so ${quote(name, 40)} matches only that very name`
      : undefined,
  );
}
