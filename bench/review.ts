/** An UPDATE of a TeamRoleBinding with `teamRef`, as the API server sends it: about 3.5 KB. */
export function benchmarkReview(): { request: { object: object } } {
  const spec = {
    teamRoleRef: 'pod-read',
    clusterSelector: { labelSelector: { matchLabels: { environment: 'production' } } },
    namespaces: ['monitoring', 'logging'],
  };
  const type = { apiVersion: 'greenhouse.sap/v1alpha2', kind: 'TeamRoleBinding' };
  const identity = { name: 'blue-pod-read', namespace: 'acme', labels: { 'greenhouse.sap/owned-by': 'blue' } };
  const stored = (teams: object, applied: object): object => ({
    ...type,
    metadata: {
      ...identity,
      uid: '7c1d3f52-9b0e-4a67-8c25-1e4f6a8b9d03',
      resourceVersion: '48213',
      generation: 3,
      creationTimestamp: '2026-01-12T09:30:00Z',
      annotations: {
        'kubectl.kubernetes.io/last-applied-configuration': JSON.stringify({
          ...type,
          metadata: identity,
          spec: { ...spec, ...applied },
        }),
      },
      managedFields: [
        {
          manager: 'kubectl-client-side-apply',
          operation: 'Update',
          apiVersion: type.apiVersion,
          time: '2026-01-12T09:30:00Z',
          fieldsType: 'FieldsV1',
          fieldsV1: {
            'f:metadata': {
              'f:annotations': { 'f:kubectl.kubernetes.io/last-applied-configuration': {} },
              'f:labels': { 'f:greenhouse.sap/owned-by': {} },
            },
            'f:spec': {
              'f:clusterSelector': { 'f:labelSelector': {} },
              'f:namespaces': {},
              'f:teamRef': {},
              'f:teamRoleRef': {},
            },
          },
        },
      ],
    },
    spec: { ...spec, ...teams },
  });
  const kind = { group: 'greenhouse.sap', version: 'v1alpha2', kind: type.kind };
  const resource = { group: kind.group, version: kind.version, resource: 'teamrolebindings' };
  const review = {
    apiVersion: 'admission.k8s.io/v1',
    kind: 'AdmissionReview',
    request: {
      uid: '0b6f7c1e-5d2a-4c53-9a41-3f8e2d7b6a10',
      kind,
      resource,
      requestKind: kind,
      requestResource: resource,
      name: identity.name,
      namespace: identity.namespace,
      operation: 'UPDATE',
      userInfo: { username: 'user@example.com', groups: ['role:acme:admin', 'system:authenticated'] },
      object: stored({ teamRefs: ['blue'], teamRef: 'red' }, { teamRef: 'red' }),
      oldObject: stored({ teamRefs: ['blue'] }, { teamRef: 'blue' }),
      dryRun: false,
      options: { kind: 'UpdateOptions', apiVersion: 'meta.k8s.io/v1', fieldManager: 'kubectl-client-side-apply' },
    },
  };
  return review;
}
