import * as z from 'zod';
import { managersOf, managesField, type NamedMetadata } from '../kubernetes/object.js';
import { own } from '../values/json.js';
import { ignoreFaults, readerOf } from '../values/shape.js';
import { AUTOUPDATE, BOOTSTRAP_LABEL } from './built-in.js';
import { MANAGED_BY } from './managed.js';

/** The program that made a role or a binding on a member. An object that a person or a script made has none. */
export interface Maker {
  /** A `deployer` applies what people declare elsewhere, and would make the object again. The others own it. */
  kind: 'rolegate' | 'kubernetes' | 'platform' | 'helm' | 'operator' | 'deployer';
  /** Such as `the Helm release shop`. For a deployer, it says where the object is declared. */
  name: string;
}

interface Marks {
  name: string;
  /** A label's value, or else an annotation's. */
  value(key: string): string | undefined;
  /** The keys of the labels and annotations. */
  keys: string[];
  owners: { kind?: string | undefined; name?: string | undefined }[];
}

/** Gives the maker's name if the marks are that maker's. */
type Test = (marks: Marks) => string | false | undefined;

const FLUX = 'kustomize.toolkit.fluxcd.io';

const byNameOrKey =
  (maker: string, names: RegExp | undefined, keys: RegExp | undefined): Test =>
  (marks) =>
    (names?.test(marks.name) || marks.keys.some((key) => keys?.test(key))) && maker;

/** The values of `app.kubernetes.io/managed-by` that name a tool by which people apply their own manifests. */
const PEOPLES_TOOLS =
  /^(kubectl|kustomize|ansible|manual|argo-?cd|flux(cd)?|terraform|(open)?tofu|pulumi|tanka|configmanagement\.gke\.io)\b/i;

/** The first that holds decides. An owner comes before a deployer, since operators copy their resources' labels. */
const BY_MARKS: [Maker['kind'], Test][] = [
  [
    'rolegate',
    ({ name, value }) =>
      (/^rolegate-member(:|$)/.test(name) || value('app.kubernetes.io/name') === 'rolegate') && 'Rolegate',
  ],
  // People give their own bindings names such as aks-developers, so only the names that a platform uses count.
  [
    'platform',
    byNameOrKey(
      'Azure (AKS)',
      /^aks(:|-(cluster-admin-binding(-aad)?|service-rolebinding)$)/,
      /^kubernetes\.azure\.com\//,
    ),
  ],
  ['platform', byNameOrKey('Amazon EKS', /^eks:/, /^eks\.amazonaws\.com\/component$/)],
  ['platform', byNameOrKey('Google GKE', /^(gce|gke):/, /^components\.gke\.io\//)],
  ['platform', byNameOrKey('OpenShift', /^system:openshift:/, /^include\.release\.openshift\.io\//)],
  [
    'platform',
    byNameOrKey(
      'Rancher',
      undefined,
      /^(authz\.[a-z]+\.cattle\.io\/|cattle\.io\/creator$|objectset\.rio\.cattle\.io\/owner-gvk$)/,
    ),
  ],
  ['platform', byNameOrKey('Gardener', /^gardener\.cloud:/, /^resources\.gardener\.cloud\//)],
  ['platform', byNameOrKey('kOps', /^kops:/, /^addon\.kops\.k8s\.io\//)],
  [
    'platform',
    byNameOrKey(
      "the platform's add-on manager",
      undefined,
      /^(addonmanager\.kubernetes\.io\/mode|kubernetes\.io\/cluster-service)$/,
    ),
  ],
  [
    'kubernetes',
    ({ name, value }) => (value(BOOTSTRAP_LABEL) !== undefined || /^(system|kubeadm):/.test(name)) && 'Kubernetes',
  ],
  ['platform', ({ value }) => value(AUTOUPDATE) === 'true' && 'the API server, by its autoupdate annotation'],
  [
    'deployer',
    ({ owners, value }) => {
      const definition = owners.find(({ kind }) => kind === 'RBACDefinition')?.name;
      if (definition) return `rbac-manager's RBACDefinition ${definition}`;
      return value('rbac-manager') === 'reactiveops' && "rbac-manager's RBACDefinitions";
    },
  ],
  ['operator', ({ owners: [owner] }) => owner && `the controller of ${owner.kind} ${owner.name}`],
  [
    'helm',
    ({ value }) => {
      const release = value('meta.helm.sh/release-name');
      if (release) return `the Helm release ${release}`;
      return (
        ([value(MANAGED_BY), value('heritage')].some((by) => /^(helm|tiller)$/i.test(by ?? '')) ||
          !!value('helm.sh/chart')) &&
        'a Helm chart'
      );
    },
  ],
  ['operator', byNameOrKey("Greenhouse's controller", undefined, /^greenhouse\.sap\/role(binding)?$/)],
  ['operator', byNameOrKey('the Operator Lifecycle Manager', undefined, /^olm\.(owner|managed)$/)],
  ['operator', byNameOrKey('Capsule', undefined, /^capsule\.clastix\.io\//)],
  ['operator', byNameOrKey('the Hierarchical Namespace Controller', undefined, /^hnc\.x-k8s\.io\/inherited-from$/)],
  [
    'operator',
    ({ value }) => {
      const by = value(MANAGED_BY);
      return !!by && !PEOPLES_TOOLS.test(by) && `${by}, which its label ${MANAGED_BY} names`;
    },
  ],
  [
    'deployer',
    ({ value }) => {
      const application =
        value('argocd.argoproj.io/tracking-id')?.split(':')[0] ?? value('argocd.argoproj.io/instance');
      return application !== undefined && `the source of Argo CD's Application ${application}`;
    },
  ],
  [
    'deployer',
    ({ value }) => {
      const name = [value(`${FLUX}/namespace`), value(`${FLUX}/name`)].filter(Boolean).join('/');
      return name !== '' && `the source of Flux's Kustomization ${name}`;
    },
  ],
  ['deployer', byNameOrKey("Config Sync's repository", undefined, /^configmanagement\.gke\.io\/managed$/)],
  ['deployer', byNameOrKey("kapp's manifests", undefined, /^kapp\.k14s\.io\/app$/)],
];

/** A field manager is whatever a client calls itself, so these decide only where no mark does. */
const BY_MANAGER: [Maker['kind'], RegExp, string?][] = [
  ['deployer', /^argo-?cd\b/i, 'the source of its Argo CD Application'],
  ['deployer', /^(kustomize-controller|flux(cd)?)$/i, 'the source of its Flux Kustomization'],
  ['deployer', /^(terraform|hashicorp|opentofu)/i, "Terraform's configuration"],
  ['deployer', /^pulumi/i, "Pulumi's program"],
  ['deployer', /^rbac-manager$/, "rbac-manager's RBACDefinitions"],
  ['kubernetes', /^(kube-apiserver|kube-controller-manager|kubeadm)$/, 'Kubernetes'],
  ['helm', /^helm(-controller)?$/, 'a Helm release'],
  ['platform', /^(eks(-internal)?|k3s|rke2?|rancher|openshift-.*|cluster-version-operator)$/],
  ['operator', /(^|-)(operator|controller|manager)$/],
];

const readOwners = readerOf(z.array(z.object({ kind: z.string().optional(), name: z.string().optional() })).optional());

/** Who made an object that has none of Rolegate's marks of ownership. */
export function makerOf(metadata: NamedMetadata): Maker | undefined {
  const { name, labels, annotations } = metadata;
  const marks: Marks = {
    name,
    value: (key) => own(labels, key) ?? own(annotations, key),
    keys: [...Object.keys(labels ?? {}), ...Object.keys(annotations ?? {})],
    owners: readOwners(metadata.ownerReferences, ignoreFaults) ?? [],
  };
  for (const [kind, test] of BY_MARKS) {
    const maker = test(marks);
    if (maker) return { kind, name: maker };
  }
  // A program that has only added a label did not make the object.
  const managers = managersOf(metadata).filter(
    (entry) =>
      entry.fieldsV1 === undefined || ['roleRef', 'subjects', 'rules'].some((field) => managesField(entry, field)),
  );
  for (const [kind, pattern, maker] of BY_MANAGER) {
    const found = managers.find(({ manager = '' }) => pattern.test(manager));
    if (found) return { kind, name: maker ?? `the field manager ${found.manager}` };
  }
  const tool = own(labels, MANAGED_BY) ?? '';
  const [, , declaredIn] = BY_MANAGER.find(([kind, pattern]) => kind === 'deployer' && pattern.test(tool)) ?? [];
  return declaredIn === undefined ? undefined : { kind: 'deployer', name: declaredIn };
}
