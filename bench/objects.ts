import type { KubeObject, Labels } from '../src/domain/kubernetes/object.js';

export const ORGANIZATION = 'acme';

export function greenhouse(kind: string, name: string, spec: object, labels?: Labels): KubeObject {
  const version = kind === 'TeamRoleBinding' ? 'v1alpha2' : 'v1alpha1';
  return { apiVersion: `greenhouse.sap/${version}`, kind, metadata: { name, namespace: ORGANIZATION, labels }, spec };
}

export const placedIn = (namespace: string, object: KubeObject): KubeObject => ({
  ...object,
  metadata: { ...object.metadata, namespace },
});

export const team = (name: string): KubeObject => greenhouse('Team', name, { mappedIdPGroup: `idp-${name}` });
export const cluster = (name: string, ring: string): KubeObject =>
  greenhouse('Cluster', name, { accessMode: 'direct' }, { ring });
export const role = (name: string): KubeObject =>
  greenhouse('TeamRole', name, { rules: [{ apiGroups: [''], resources: ['pods'], verbs: ['get', 'list'] }] });
export const binding = (name: string, teamRoleRef: string, teamName: string, ring: string): KubeObject =>
  greenhouse('TeamRoleBinding', name, {
    teamRoleRef,
    teamRefs: [teamName],
    clusterSelector: { labelSelector: { matchLabels: { ring } } },
  });

/** Twenty roles, a Team for every ten bindings, and bindings that each select a quarter of the Clusters. */
export function fleetObjects(bindings: number): KubeObject[] {
  const each = (count: number, make: (index: number) => KubeObject): KubeObject[] =>
    Array.from({ length: count }, (_, index) => make(index));
  return [
    ...each(20, (index) => role(`role-${index}`)),
    ...each(bindings / 10, (index) => team(`team-${index}`)),
    ...each(bindings, (index) =>
      binding(`binding-${index}`, `role-${index % 20}`, `team-${Math.floor(index / 10)}`, `ring-${index % 4}`),
    ),
  ];
}
