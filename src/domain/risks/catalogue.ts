import { ADMISSION, AUTHENTICATION, RBAC } from '../kubernetes/resource-types.js';

/** Worst first. */
export const SEVERITIES = ['critical', 'high', 'medium', 'low'] as const;
export type Severity = (typeof SEVERITIES)[number];

/** Lower is worse. No severity at all comes last. */
export function rankOf(severity: Severity | undefined): number {
  return severity ? SEVERITIES.indexOf(severity) : SEVERITIES.length;
}

export function isAtLeast(severity: Severity, threshold: Severity): boolean {
  return rankOf(severity) <= rankOf(threshold);
}

export function oneStepLower(severity: Severity): Severity {
  return SEVERITIES[rankOf(severity) + 1] ?? severity;
}

// The risks of Kubernetes' "Role Based Access Control Good Practices". The review page bundles this file.

/** Any of the verbs on any of the resources. */
interface RiskProbe {
  verbs: string[];
  group: string;
  resources: string[];
  /** The API server asks for it outside namespaces, so a RoleBinding cannot give it. */
  clusterWide?: true;
}

interface Risk {
  id: string;
  /** Of a cluster-wide grant. For `everyone`, it is the most that it can be. */
  severity: Severity;
  /** Its label in a cell of the heat map. */
  code: string;
  reason: string;
  remedy: string;
  /** Absent for a risk that is not a matter of single permissions. `judge.ts` has the rules for those. */
  probes?: RiskProbe[];
}

/** The verbs that make or change an object. Deleting is not among them. */
export const WRITE_VERBS = ['create', 'update', 'patch'];

/**
 * Within one severity, the worse comes first. A Guardrail may revoke for a risk, so a released one is never widened:
 * further permissions get an id of their own.
 */
const CATALOGUE = [
  {
    id: 'admin',
    severity: 'critical',
    code: 'AD',
    reason: 'The holder can read and change every resource, including kinds that are installed later.',
    remedy: 'Grant a narrower role for daily work, and offer this one on request.',
  },
  {
    id: 'everyone',
    severity: 'critical',
    code: 'EV',
    reason: 'The subject stands for every user, every ServiceAccount, or callers who have not signed in.',
    remedy: 'Name the Teams or users that need the access.',
  },
  {
    id: 'escalate',
    severity: 'critical',
    code: 'ES',
    reason: 'The holder can write or bind roles with permissions that they do not have, and so take those.',
    remedy: 'Remove the verbs escalate and bind, or limit bind to harmless roles with resourceNames.',
    probes: [
      { verbs: ['escalate'], group: RBAC, resources: ['clusterroles'], clusterWide: true },
      { verbs: ['bind'], group: RBAC, resources: ['clusterroles'] },
      { verbs: ['escalate', 'bind'], group: RBAC, resources: ['roles'] },
    ],
  },
  {
    id: 'impersonate',
    severity: 'critical',
    code: 'IM',
    reason: 'The holder can act as another user, group or ServiceAccount, with all of its permissions.',
    remedy: 'Remove the impersonate verbs, or limit them to harmless identities with resourceNames.',
    probes: [
      { verbs: ['impersonate'], group: '', resources: ['users', 'groups'], clusterWide: true },
      { verbs: ['impersonate'], group: '', resources: ['serviceaccounts'] },
      // Constrained impersonation also needs an impersonate-on verb, which any other binding may give.
      { verbs: ['impersonate:user-info'], group: AUTHENTICATION, resources: ['users', 'groups'], clusterWide: true },
      { verbs: ['impersonate:serviceaccount'], group: AUTHENTICATION, resources: ['serviceaccounts'] },
      {
        verbs: ['impersonate:arbitrary-node', 'impersonate:associated-node'],
        group: AUTHENTICATION,
        resources: ['nodes'],
        clusterWide: true,
      },
    ],
  },
  {
    id: 'aws-auth',
    severity: 'critical',
    code: 'AW',
    reason:
      'The holder can change the ConfigMap aws-auth in kube-system, which on EKS puts anyone into system:masters.',
    remedy:
      'Limit ConfigMaps with resourceNames, or to other namespaces. Accept it where the cluster does not read aws-auth.',
  },
  {
    id: 'read-secrets',
    severity: 'high',
    code: 'SE',
    reason: 'The holder can read Secrets, which hold credentials. The verbs list and watch return the content too.',
    remedy: "List resources by name in place of a wildcard, or aggregate Kubernetes' view role, which has no Secrets.",
    probes: [{ verbs: ['get', 'list', 'watch'], group: '', resources: ['secrets'] }],
  },
  {
    id: 'write-secrets',
    severity: 'high',
    code: 'WS',
    reason:
      'The holder can replace credentials, have a token made for a ServiceAccount, and read a Secret by patching it.',
    remedy: 'Limit it to the namespaces of the Team, or to certain Secrets with resourceNames.',
    probes: [{ verbs: WRITE_VERBS, group: '', resources: ['secrets'] }],
  },
  {
    id: 'node-proxy',
    severity: 'high',
    code: 'NP',
    reason: 'The holder reaches the kubelet, where even get runs commands in pods, past admission and the audit log.',
    remedy: 'Remove nodes/proxy, or the wildcard that covers it. Monitoring can use nodes/metrics and nodes/stats.',
    probes: [{ verbs: ['get', ...WRITE_VERBS, 'delete'], group: '', resources: ['nodes/proxy'], clusterWide: true }],
  },
  {
    id: 'exec',
    severity: 'high',
    code: 'EX',
    reason: 'The holder can run commands in pods, and so use their Secrets and ServiceAccounts.',
    remedy: 'Limit it to the namespaces of the Team, or offer it on request.',
    probes: [
      // A WebSocket opens with GET, which is all that older API servers authorize.
      { verbs: ['create', 'get'], group: '', resources: ['pods/exec', 'pods/attach'] },
      { verbs: ['update', 'patch'], group: '', resources: ['pods/ephemeralcontainers'] },
    ],
  },
  {
    id: 'run-workloads',
    severity: 'high',
    code: 'WL',
    reason: 'The holder can start or change pods, which may mount any Secret and ServiceAccount of their namespace.',
    remedy: 'Limit it to the namespaces of the Team, and enforce a Pod Security Standard there.',
    probes: [
      { verbs: WRITE_VERBS, group: '', resources: ['pods', 'replicationcontrollers'] },
      { verbs: WRITE_VERBS, group: 'apps', resources: ['deployments', 'statefulsets', 'daemonsets', 'replicasets'] },
      { verbs: WRITE_VERBS, group: 'batch', resources: ['jobs', 'cronjobs'] },
    ],
  },
  {
    id: 'tokens',
    severity: 'high',
    code: 'TK',
    reason: 'The holder can request tokens of ServiceAccounts, and then has their permissions.',
    remedy: 'Remove serviceaccounts/token, or limit it to one account with resourceNames.',
    probes: [{ verbs: ['create'], group: '', resources: ['serviceaccounts/token'] }],
  },
  {
    id: 'admission',
    severity: 'high',
    code: 'AC',
    reason: 'The holder controls admission, and so can see or change what others write, or switch policies off.',
    remedy: 'Leave webhook configurations and admission policies to those who run the cluster.',
    probes: [
      {
        verbs: [...WRITE_VERBS, 'delete', 'deletecollection'],
        group: ADMISSION,
        resources: ['mutating', 'validating'].flatMap((kind) => [
          `${kind}webhookconfigurations`,
          `${kind}admissionpolicies`,
          `${kind}admissionpolicybindings`,
        ]),
        clusterWide: true,
      },
    ],
  },
  {
    id: 'certificates',
    severity: 'high',
    code: 'CE',
    reason: 'The holder can approve certificate requests, and a client certificate may carry any name.',
    remedy: 'Leave approval to a controller, and limit approve to one signer with resourceNames.',
    probes: [
      {
        verbs: ['update', 'patch'],
        group: 'certificates.k8s.io',
        resources: ['certificatesigningrequests/approval'],
        clusterWide: true,
      },
      { verbs: ['approve'], group: 'certificates.k8s.io', resources: ['signers'], clusterWide: true },
    ],
  },
  {
    id: 'volumes',
    severity: 'high',
    code: 'PV',
    reason: "The holder can create PersistentVolumes, and one of type hostPath opens a node's files to a pod.",
    remedy: 'Grant persistentvolumeclaims, and let a StorageClass make the volumes.',
    probes: [{ verbs: WRITE_VERBS, group: '', resources: ['persistentvolumes'], clusterWide: true }],
  },
  {
    id: 'write-bindings',
    severity: 'medium',
    code: 'RB',
    reason: 'The holder can pass their own permissions on to anyone, and those stay when their own access ends.',
    remedy: 'Take rolebindings and clusterrolebindings out of the role. In a namespace, grant edit in place of admin.',
    probes: [
      { verbs: WRITE_VERBS, group: RBAC, resources: ['rolebindings'] },
      { verbs: WRITE_VERBS, group: RBAC, resources: ['clusterrolebindings'], clusterWide: true },
    ],
  },
  {
    id: 'label-namespaces',
    severity: 'medium',
    code: 'LN',
    reason: "The holder can set a Namespace's labels, which decide its Pod Security level and what selects it.",
    remedy: 'Grant only get, list and watch on namespaces, or guard their labels with an admission policy.',
    probes: [
      { verbs: ['update', 'patch'], group: '', resources: ['namespaces', 'namespaces/status', 'namespaces/finalize'] },
      { verbs: ['create'], group: '', resources: ['namespaces'], clusterWide: true },
    ],
  },
  {
    id: 'widens-builtin',
    severity: 'medium',
    code: 'WB',
    reason: "A label adds the role's rules to Kubernetes' view, edit or admin, for everyone who holds one of those.",
    remedy: 'Remove the label rbac.authorization.k8s.io/aggregate-to-..., and bind the role to those who need it.',
  },
] as const satisfies readonly Risk[];

export type RiskId = (typeof CATALOGUE)[number]['id'];
export const RISKS: readonly (Risk & { id: RiskId })[] = CATALOGUE;
export const RISK_IDS: readonly RiskId[] = RISKS.map(({ id }) => id);
export const RISK_BY_ID = Object.fromEntries(RISKS.map((risk) => [risk.id, risk])) as Record<RiskId, Risk>;
