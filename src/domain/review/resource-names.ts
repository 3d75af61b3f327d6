import { OUR_TYPES } from '../resource-types.js';

/** `plural:short`, with `!` before a cluster-scoped one. Member clusters are not asked, so there is no discovery. */
const BUILT_IN: Record<string, string> = {
  '': `pods:po services:svc configmaps:cm secrets serviceaccounts:sa endpoints:ep events:ev limitranges:limits podtemplates
       persistentvolumeclaims:pvc replicationcontrollers:rc resourcequotas:quota !namespaces:ns !nodes:no !persistentvolumes:pv`,
  apps: 'deployments:deploy statefulsets:sts daemonsets:ds replicasets:rs controllerrevisions',
  batch: 'jobs cronjobs:cj',
  autoscaling: 'horizontalpodautoscalers:hpa',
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

const KNOWN = [
  ...Object.entries(BUILT_IN).flatMap(([group, names]) =>
    names.split(/\s+/).map((entry) => {
      const [plural = '', short] = entry.replace('!', '').split(':');
      return { group, plural, short, namespaced: !entry.startsWith('!') };
    }),
  ),
  ...OUR_TYPES.map((type) => ({ ...type, short: type.kind === 'TeamRoleBinding' ? 'trb' : undefined })),
];

const SUBRESOURCES =
  'approval attach binding ephemeralcontainers eviction exec finalize finalizers log metrics portforward proxy resize scale stats status token';

export function isSubresource(name: string): boolean {
  return SUBRESOURCES.split(' ').includes(name);
}

/** Reads `pods`, `po`, `pod` or `deployments.apps`. The group is `undefined` if it is neither given nor known. */
export function resolveResource(text: string): { group: string | undefined; plural: string; namespaced?: boolean } {
  const [word = '', ...rest] = text.toLowerCase().split('.');
  const group =
    rest.length > 0
      ? rest.filter((part, index) => index > 0 || !/^v\d+((alpha|beta)\d+)?$/.test(part)).join('.')
      : undefined;
  const spellings = [word, `${word}s`, `${word}es`, word.replace(/y$/, 'ies')];
  const known = KNOWN.find(
    (entry) => (group ?? entry.group) === entry.group && (spellings.includes(entry.plural) || entry.short === word),
  );
  return known ?? { group: word === '*' ? (group ?? '*') : group, plural: word };
}
