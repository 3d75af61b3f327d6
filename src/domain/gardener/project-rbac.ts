import { isLabelValue } from '../kubernetes/names.js';
import type { KubeObject } from '../kubernetes/object.js';
import { GARDENER } from '../kubernetes/resource-types.js';
import { failure } from '../kubernetes/status.js';
import {
  bindingTo,
  type HubRbac,
  type Managed,
  markOf,
  namespaceObject,
  type Owner,
  roleWithBinding,
  type Wanted,
} from '../rbac/managed.js';
import { describeLabels, isHandedOver, type NamespaceClaim } from '../rbac/namespace-claim.js';
import { aggregateLabelled, EDIT_VERBS, type PolicyRule, READ_VERBS } from '../rbac/policy-rule.js';
import { type Subject, storedSubject, uniqueSubjects } from '../rbac/subject.js';
import { MultiMap } from '../values/collections.js';
import { describeFault } from '../values/fault.js';
import { EXTENSION_PREFIX, holdsOwner, ownerOf, type Project, projectClaim, rolesOf } from './project.js';
import { extensionFault, inspectProject, namespaceFault } from './project-rules.js';

type CentralRole = 'member' | 'viewer' | 'serviceaccountmanager';

function centralRoleName(role: string): string {
  return `gardener.cloud:system:project-${role}`;
}

const BASE_RULES: Record<CentralRole, PolicyRule[]> = {
  member: [
    { apiGroups: [''], resources: ['configmaps', 'secrets'], verbs: EDIT_VERBS },
    { apiGroups: [''], resources: ['events', 'resourcequotas', 'serviceaccounts'], verbs: READ_VERBS },
  ],
  viewer: [
    { apiGroups: [''], resources: ['configmaps', 'events', 'resourcequotas', 'serviceaccounts'], verbs: READ_VERBS },
  ],
  serviceaccountmanager: [
    { apiGroups: [''], resources: ['serviceaccounts'], verbs: EDIT_VERBS },
    { apiGroups: [''], resources: ['serviceaccounts/token'], verbs: ['create'] },
  ],
};

/** The ClusterRoles that ship with the install: three that aggregate, and the base rules that each starts from. */
export const CENTRAL_ROLES: readonly Managed[] = Object.entries(BASE_RULES).flatMap(([role, rules]): Managed[] => {
  const label = `rbac.gardener.cloud/aggregate-to-project-${role}`;
  const aggregationRule = aggregateLabelled(label, 'true');
  return [
    { kind: 'ClusterRole', metadata: { name: centralRoleName(role) }, aggregationRule },
    { kind: 'ClusterRole', metadata: { name: `rolegate:project-${role}-base`, labels: { [label]: 'true' } }, rules },
  ];
});

const MANAGE = ['get', 'patch', 'update', 'delete'];
const ON_THE_PROJECT = [
  { role: 'owner', prefix: 'project', verbs: [...MANAGE, 'manage-members'], seesNamespace: true },
  { role: 'admin', prefix: 'project-member', verbs: MANAGE, seesNamespace: true },
  { role: 'viewer', prefix: 'project-viewer', verbs: ['get'], seesNamespace: true },
  { role: 'uam', prefix: 'project-uam', verbs: ['get', 'patch', 'update', 'manage-members'], seesNamespace: false },
];

const IN_THE_NAMESPACE: { central: CentralRole; roles: string[] }[] = [
  { central: 'member', roles: ['owner', 'admin'] },
  { central: 'viewer', roles: ['viewer'] },
  { central: 'serviceaccountmanager', roles: ['owner', 'serviceaccountmanager'] },
];

export function projectOwner(name: string): Owner {
  return { controller: 'project', organization: '', name };
}

const EXTENSION_ROLE_PREFIX = 'gardener.cloud:extension:project:';

/** The Project whose extension role would have this name. */
export function ownerOfExtensionRole(name: string): Owner | undefined {
  if (!name.startsWith(EXTENSION_ROLE_PREFIX)) return undefined;
  const [project, extension] = name.slice(EXTENSION_ROLE_PREFIX.length).split(':');
  return project && extension ? projectOwner(project) : undefined;
}

export function storedProjectClaim(stored: KubeObject): NamespaceClaim {
  return projectClaim(inspectProject(stored).object);
}

/** `existing` is the project's namespace, if there is one. */
export function projectRbac(stored: KubeObject, existing: KubeObject | undefined): HubRbac {
  const { name } = stored.metadata;
  const { object: project, fault } = inspectProject(stored);
  const claim = projectClaim(project);
  const { namespace } = claim;
  const unusable = isLabelValue(name) ? namespaceFault(namespace) : 'the name must fit a label: at most 63 characters';
  if (unusable) return { wanted: [], obstacle: failure('InvalidProject', `Nothing is granted: ${unusable}`) };
  if (existing && !isHandedOver(claim, existing)) {
    const message = `Namespace ${namespace} exists and is not this project's; to hand it over, label it ${describeLabels(claim)}`;
    return { wanted: [], obstacle: failure('NamespaceNotOwned', message) };
  }
  const wanted = wantedFor(name, namespace, holdersByRole(project));
  if (!fault) return { wanted, namespace: namespaceObject(namespace, claim.labels) };
  return {
    wanted: wanted.map((entry) => ({ ...entry, shrinkOnly: true })),
    obstacle: failure('InvalidProject', `The project is invalid and gains nothing: ${describeFault(fault)}`),
  };
}

function holdersByRole(project: Project): MultiMap<string, Subject> {
  const holders = new MultiMap<string, Subject>();
  const members = project.spec?.members ?? [];
  for (const member of members) for (const role of rolesOf(member)) holders.add(role, storedSubject(member));
  const owner = ownerOf(project);
  if (owner && !members.some(holdsOwner)) holders.add('owner', storedSubject(owner));
  return holders;
}

function wantedFor(project: string, namespace: string, holders: MultiMap<string, Subject>): Wanted[] {
  const labels = markOf(projectOwner(project));
  const subjectsOf = (...roles: string[]): Subject[] => uniqueSubjects(roles.flatMap((role) => [...holders.get(role)]));
  const clusterRole = (name: string): Managed => ({ kind: 'ClusterRole', metadata: { name, labels } });

  const onProject = ON_THE_PROJECT.flatMap(({ role, prefix, verbs, seesNamespace }) => {
    const rules: PolicyRule[] = [{ apiGroups: [GARDENER], resources: ['projects'], resourceNames: [project], verbs }];
    if (seesNamespace)
      rules.push({ apiGroups: [''], resources: ['namespaces'], resourceNames: [namespace], verbs: ['get'] });
    const subjects = subjectsOf(role);
    return subjects.length > 0
      ? roleWithBinding({ ...clusterRole(`gardener.cloud:system:${prefix}:${project}`), rules }, subjects)
      : [];
  });
  const inNamespace = IN_THE_NAMESPACE.flatMap(({ central, roles }) => {
    const name = centralRoleName(central);
    const subjects = subjectsOf(...roles);
    return subjects.length > 0 ? [{ object: bindingTo(clusterRole(name), { name, namespace, labels }, subjects) }] : [];
  });
  const extensions = [...holders.keys()].flatMap((role) => {
    const extension = role.slice(EXTENSION_PREFIX.length);
    if (!role.startsWith(EXTENSION_PREFIX) || extensionFault(extension)) return [];
    const aggregationRule = aggregateLabelled('rbac.gardener.cloud/aggregate-to-extension-role', extension);
    const aggregate = { ...clusterRole(`${EXTENSION_ROLE_PREFIX}${project}:${extension}`), aggregationRule };
    return roleWithBinding(aggregate, subjectsOf(role), { namespace });
  });
  return [...onProject, ...inNamespace, ...extensions];
}
