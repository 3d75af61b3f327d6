import { OUR_TYPES } from '../kubernetes/resource-types.js';

/** `plural:short`, with `!` before a cluster-scoped one. Member clusters are not asked, so there is no discovery. */
const BUILT_IN: Record<string, string> = {
  '': `pods:po services:svc configmaps:cm secrets serviceaccounts:sa endpoints:ep events:ev limitranges:limits podtemplates bindings
       persistentvolumeclaims:pvc replicationcontrollers:rc resourcequotas:quota !namespaces:ns !nodes:no !persistentvolumes:pv
       !componentstatuses:cs`,
  apps: 'deployments:deploy statefulsets:sts daemonsets:ds replicasets:rs controllerrevisions',
  batch: 'jobs cronjobs:cj',
  autoscaling: 'horizontalpodautoscalers:hpa',
  'events.k8s.io': 'events',
  policy: 'poddisruptionbudgets:pdb',
  'networking.k8s.io': 'ingresses:ing networkpolicies:netpol !ingressclasses',
  'discovery.k8s.io': 'endpointslices',
  'coordination.k8s.io': 'leases',
  'rbac.authorization.k8s.io': 'roles rolebindings !clusterroles !clusterrolebindings',
  'storage.k8s.io': '!storageclasses:sc !volumeattachments !csidrivers !csinodes',
  'scheduling.k8s.io': '!priorityclasses:pc',
  'certificates.k8s.io': '!certificatesigningrequests:csr',
  'apiextensions.k8s.io': '!customresourcedefinitions:crd',
  'admissionregistration.k8s.io': '!mutatingwebhookconfigurations !validatingwebhookconfigurations',
};

interface KnownResource {
  group: string;
  plural: string;
  short: string | undefined;
  namespaced: boolean;
}

export const BUILT_IN_GROUPS = Object.keys(BUILT_IN);
export const BUILT_IN_RESOURCES: readonly KnownResource[] = Object.entries(BUILT_IN).flatMap(([group, names]) =>
  names.split(/\s+/).map((entry) => {
    const [plural = '', short] = entry.replace('!', '').split(':');
    return { group, plural, short, namespaced: !entry.startsWith('!') };
  }),
);

export const KNOWN_RESOURCES: readonly KnownResource[] = [
  ...BUILT_IN_RESOURCES,
  ...OUR_TYPES.map((type) => ({ ...type, short: type.kind === 'TeamRoleBinding' ? 'trb' : undefined })),
];

export const SUBRESOURCES =
  'approval attach binding ephemeralcontainers eviction exec finalize finalizers log metrics portforward proxy resize scale stats status token'.split(
    ' ',
  );

/** Whether kubectl would take the word for this resource: its plural, its singular or its short name. */
export function isSpellingOf({ plural, short }: Pick<KnownResource, 'plural' | 'short'>, typed: string): boolean {
  const word = typed.toLowerCase();
  return word === short || [word, `${word}s`, `${word}es`, word.replace(/y$/, 'ies')].includes(plural);
}

/** Reads `pods`, `po`, `pod` or `deployments.apps`. The group is `undefined` if it is neither given nor known. */
export function resolveResource(text: string): { group: string | undefined; plural: string; namespaced?: boolean } {
  const [word = '', ...rest] = text.toLowerCase().split('.');
  const group =
    rest.length > 0
      ? rest.filter((part, index) => index > 0 || !/^v\d+((alpha|beta)\d+)?$/.test(part)).join('.')
      : undefined;
  const known = KNOWN_RESOURCES.find((entry) => (group ?? entry.group) === entry.group && isSpellingOf(entry, word));
  return known ?? { group: word === '*' ? (group ?? '*') : group, plural: word };
}
