import { RBAC } from '../kubernetes/resource-types.js';
import type { Managed } from './managed.js';
import { aggregateLabelled, type PolicyRule, READ_VERBS } from './policy-rule.js';

/** On the roles and bindings that an API server makes for itself. */
export const BOOTSTRAP_LABEL = 'kubernetes.io/bootstrapping';
/** The API server puts this on its built-in roles. Unless it is "false", it adds their missing rules at each start. */
export const AUTOUPDATE = 'rbac.authorization.kubernetes.io/autoupdate';
export const USER_FACING_ROLES: readonly string[] = ['view', 'edit', 'admin'];
export const aggregatesTo = (role: string): string => `${RBAC}/aggregate-to-${role}`;

const CHANGE = ['create', 'delete', 'deletecollection', 'patch', 'update'];

function rules(verbs: string[], resourcesByGroup: Record<string, string>): PolicyRule[] {
  return Object.entries(resourcesByGroup).map(([group, resources]) => ({
    apiGroups: [group],
    resources: resources.split(/\s+/),
    verbs,
  }));
}

const PARTS: Record<string, PolicyRule[]> = {
  view: rules(READ_VERBS, {
    '': `bindings configmaps endpoints events limitranges namespaces namespaces/status persistentvolumeclaims
         persistentvolumeclaims/status pods pods/log pods/status replicationcontrollers replicationcontrollers/scale
         replicationcontrollers/status resourcequotas resourcequotas/status serviceaccounts services services/status`,
    apps: `controllerrevisions daemonsets daemonsets/status deployments deployments/scale deployments/status replicasets
           replicasets/scale replicasets/status statefulsets statefulsets/scale statefulsets/status`,
    autoscaling: 'horizontalpodautoscalers horizontalpodautoscalers/status',
    batch: 'cronjobs cronjobs/status jobs jobs/status',
    'discovery.k8s.io': 'endpointslices',
    'events.k8s.io': 'events',
    extensions: `daemonsets daemonsets/status deployments deployments/scale deployments/status ingresses ingresses/status
                 networkpolicies replicasets replicasets/scale replicasets/status replicationcontrollers/scale`,
    'networking.k8s.io': 'ingresses ingresses/status networkpolicies',
    policy: 'poddisruptionbudgets poddisruptionbudgets/status',
    'resource.k8s.io': 'resourceclaims resourceclaims/status resourceclaimtemplates',
  }),
  edit: [
    ...rules(['impersonate'], { '': 'serviceaccounts' }),
    ...rules(['create'], { '': 'pods/eviction serviceaccounts/token' }),
    ...rules([...READ_VERBS, ...CHANGE], {
      '': 'pods/attach pods/exec pods/portforward pods/proxy secrets services/proxy',
      'coordination.k8s.io': 'leases',
    }),
    ...rules(CHANGE, {
      '': 'configmaps events persistentvolumeclaims pods replicationcontrollers replicationcontrollers/scale serviceaccounts services',
      apps: `daemonsets deployments deployments/rollback deployments/scale replicasets replicasets/scale statefulsets
             statefulsets/scale`,
      autoscaling: 'horizontalpodautoscalers',
      batch: 'cronjobs jobs',
      'events.k8s.io': 'events',
      extensions: `daemonsets deployments deployments/rollback deployments/scale ingresses networkpolicies replicasets
                   replicasets/scale replicationcontrollers/scale`,
      'networking.k8s.io': 'ingresses networkpolicies',
      policy: 'poddisruptionbudgets',
      'resource.k8s.io': 'resourceclaims resourceclaimtemplates',
    }),
  ],
  admin: [
    ...rules(['create'], { 'authorization.k8s.io': 'localsubjectaccessreviews' }),
    ...rules([...READ_VERBS, ...CHANGE], { [RBAC]: 'rolebindings roles' }),
  ],
};

function role(name: string, partOf: string | undefined, content: Pick<Managed, 'rules' | 'aggregationRule'>): Managed {
  const labels = { [BOOTSTRAP_LABEL]: 'rbac-defaults', ...(partOf && { [aggregatesTo(partOf)]: 'true' }) };
  return { kind: 'ClusterRole', metadata: { name, labels }, ...content };
}

/**
 * The roles of Kubernetes 1.37 that a TeamRole is likely to aggregate. They stand in for a member that is not read.
 * An end-to-end test compares them with the API server's.
 */
export const BUILT_IN_ROLES: readonly Managed[] = [
  role('cluster-admin', undefined, {
    rules: [
      { apiGroups: ['*'], resources: ['*'], verbs: ['*'] },
      { nonResourceURLs: ['*'], verbs: ['*'] },
    ],
  }),
  ...USER_FACING_ROLES.flatMap((name, index) => [
    role(name, USER_FACING_ROLES[index + 1], { aggregationRule: aggregateLabelled(aggregatesTo(name), 'true') }),
    role(`system:aggregate-to-${name}`, name, { rules: PARTS[name] }),
  ]),
];
