import { BOOTSTRAP_LABEL } from '../rbac/built-in.js';
import type { Managed } from '../rbac/managed.js';
import type { PolicyRule } from '../rbac/policy-rule.js';
import { type Subject, subjectKey } from '../rbac/subject.js';
import { isEveryone, isPublic } from './judge.js';

const CONTROLLERS = `attachdetach-controller bootstrap-signer certificate-controller cloud-provider
  clusterrole-aggregation-controller cronjob-controller daemon-set-controller deployment-controller
  device-taint-eviction-controller disruption-controller endpoint-controller endpointslice-controller
  endpointslicemirroring-controller ephemeral-volume-controller expand-controller generic-garbage-collector
  horizontal-pod-autoscaler job-controller kube-apiserver-serving-clustertrustbundle-publisher
  legacy-service-account-token-cleaner namespace-controller node-controller persistent-volume-binder
  pod-garbage-collector podcertificaterequestcleaner podgroup-protection-controller pv-protection-controller
  pvc-protection-controller replicaset-controller replication-controller resource-claim-controller
  resourcepoolstatusrequest-controller resourcequota-controller root-ca-cert-publisher route-controller
  selinux-warning-controller service-account-controller service-cidrs-controller service-controller
  statefulset-controller storage-version-garbage-collector storage-version-migrator-controller token-cleaner
  ttl-after-finished-controller ttl-controller validatingadmissionpolicy-status-controller
  volumeattributesclass-protection-controller`.split(/\s+/);
const account = (name: string): string => `ServiceAccount kube-system/${name}`;
const [MANAGER, SCHEDULER] = ['User system:kube-controller-manager', 'User system:kube-scheduler'];

/** The subjects of each role's own binding in Kubernetes 1.37. What a later release adds is shown, and not hidden. */
const SHIPPED = new Map<string, string[]>([
  ['cluster-admin', ['Group system:masters']],
  ['system:monitoring', ['Group system:monitoring']],
  ['system:node-proxier', ['User system:kube-proxy']],
  ['system:kube-dns', [account('kube-dns')]],
  ['system:kube-controller-manager', [MANAGER]],
  ['system:kube-scheduler', [SCHEDULER]],
  ['system:volume-scheduler', [SCHEDULER]],
  ['extension-apiserver-authentication-reader', [MANAGER, SCHEDULER]],
  [
    'system::leader-locking-kube-controller-manager',
    [MANAGER, account('kube-controller-manager'), account('leader-election-controller')],
  ],
  ['system::leader-locking-kube-scheduler', [SCHEDULER, account('kube-scheduler')]],
  ...CONTROLLERS.map((name): [string, string[]] => [`system:controller:${name}`, [account(name)]]),
]);

/**
 * Whether a subject's place in a binding is one that the API server makes by itself. Anyone can copy its label, or add
 * a subject to its binding, so the label alone hides nothing.
 */
export function isKubernetesOwn({ metadata, roleRef }: Managed, subject: Subject, rules: PolicyRule[]): boolean {
  if (metadata.labels?.[BOOTSTRAP_LABEL] !== 'rbac-defaults') return false;
  return isEveryone(subject)
    ? isPublic(rules)
    : (SHIPPED.get(roleRef?.name ?? '')?.includes(subjectKey(subject)) ?? false);
}
