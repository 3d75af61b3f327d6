const builder =
  (apiVersion: string, kind: string, namespace?: string) =>
  (name: string, spec = {}, metadata = {}) =>
    JSON.parse(JSON.stringify({ apiVersion, kind, metadata: { name, namespace, ...metadata }, spec }));

export const POD_READ = { apiGroups: [''], resources: ['pods'], verbs: ['get', 'list'] };
export const SECRET_READ = { apiGroups: [''], resources: ['secrets'], verbs: ['get', 'list'] };
export const PRODUCTION = { matchLabels: { environment: 'production' } };
export const expiresAt = (time: string | number) => ({
  annotations: { 'rolegate.dev/expires-at': typeof time === 'number' ? new Date(time).toISOString() : time },
});
export const ownedBy = (team: string) => ({ labels: { 'greenhouse.sap/owned-by': team } });
export const SUPPORT_GROUP = { labels: { 'greenhouse.sap/support-group': 'true' } };

/** Builders of valid objects in one organization. A field that is set to undefined is left out. */
export function objectsIn(namespace: string) {
  const greenhouse = (kind: string) => builder('greenhouse.sap/v1alpha1', kind, namespace);
  return {
    binding: (name: string, spec = {}, metadata = {}) =>
      builder('greenhouse.sap/v1alpha2', 'TeamRoleBinding', namespace)(
        name,
        { teamRoleRef: 'pod-read', teamRefs: ['blue'], clusterSelector: { labelSelector: PRODUCTION }, ...spec },
        metadata,
      ),
    legacyBinding: (name: string, spec = {}, metadata = {}) =>
      greenhouse('TeamRoleBinding')(
        name,
        { roleRef: 'pod-read', teamRef: 'blue', clusterName: 'prod-1', ...spec },
        metadata,
      ),
    teamRole: (name: string, spec: object = { rules: [POD_READ] }, metadata = {}) =>
      greenhouse('TeamRole')(name, spec, metadata),
    team: (name: string, mappedIdPGroup = `idp-${name}`, metadata = {}) =>
      greenhouse('Team')(name, { mappedIdPGroup }, metadata),
    cluster: (name: string, labels: object = PRODUCTION.matchLabels, metadata = {}) =>
      greenhouse('Cluster')(name, { accessMode: 'direct' }, { labels, ...metadata }),
    policy: (name: string, spec = {}, metadata = {}) =>
      builder('rolegate.dev/v1alpha1', 'AccessPolicy', namespace)(
        name,
        {
          teamRoleRef: 'pod-read',
          clusterSelector: { labelSelector: PRODUCTION },
          eligibleTeams: ['blue'],
          approverTeams: ['red'],
          approvals: 1,
          maxDuration: '4h',
          ...spec,
        },
        metadata,
      ),
    request: (name: string, spec = {}, metadata = {}) =>
      builder('rolegate.dev/v1alpha1', 'AccessRequest', namespace)(
        name,
        { policy: 'p', clusters: ['one'], duration: '30m', reason: 'Incident 4711', ...spec },
        metadata,
      ),
    decision: (name: string, request: string, verdict: string, spec = {}, metadata = {}) =>
      builder('rolegate.dev/v1alpha1', 'AccessDecision', namespace)(name, { request, verdict, ...spec }, metadata),
    lock: (name: string, usernames = [name], spec = {}) =>
      builder(
        'rolegate.dev/v1alpha1',
        'AccessLock',
        namespace,
      )(name, { usernames, reason: 'Left the company', ...spec }),
    /** It forbids reading Secrets on the production Clusters of this organization. */
    guardrail: (name: string, spec = {}) =>
      builder('rolegate.dev/v1alpha1', 'Guardrail')(name, {
        enforcement: 'Deny',
        organizations: [namespace],
        clusterSelector: { labelSelector: PRODUCTION },
        forbid: { risks: ['read-secrets'] },
        ...spec,
      }),
    authzRole: (name: string, actions: string[]) =>
      builder('openchoreo.dev/v1alpha1', 'AuthzRole', namespace)(name, { actions }),
    authzBinding: authzBindingOf('AuthzRoleBinding', namespace),
  };
}

function authzBindingOf(kind: string, namespace?: string) {
  return (name: string, mapping = {}, spec = {}, metadata = {}) =>
    builder('openchoreo.dev/v1alpha1', kind, namespace)(
      name,
      {
        entitlement: { claim: 'groups', value: 'dev' },
        roleMappings: [{ roleRef: { kind: 'ClusterAuthzRole', name: 'observer' }, ...mapping }],
        effect: 'allow',
        ...spec,
      },
      metadata,
    );
}

export const {
  binding,
  legacyBinding,
  teamRole,
  team,
  cluster,
  policy,
  request,
  decision,
  lock,
  guardrail,
  authzRole,
  authzBinding,
} = objectsIn('acme');
export const clusterAuthzBinding = authzBindingOf('ClusterAuthzRoleBinding');
export const clusterAuthzRole = (name: string, actions: string[]) =>
  builder('openchoreo.dev/v1alpha1', 'ClusterAuthzRole')(name, { actions });
export const organization = builder('greenhouse.sap/v1alpha1', 'Organization');
export const project = (name: string, members: object[], spec = {}, metadata = {}) =>
  builder('core.gardener.cloud/v1beta1', 'Project')(name, { members, ...spec }, metadata);
export const member = (name: string, role?: string, roles?: string[], kind = 'User') => ({
  apiGroup: 'rbac.authorization.k8s.io',
  kind,
  name,
  role,
  roles,
});
export const namespace = (name: string, labels = {}) => ({
  apiVersion: 'v1',
  kind: 'Namespace',
  metadata: { name, labels },
});

export function review(object, oldObject = null, username = 'admin') {
  const { apiVersion, kind, metadata } = object ?? oldObject;
  const [group, version] = apiVersion.split('/');
  return {
    apiVersion: 'admission.k8s.io/v1',
    kind: 'AdmissionReview',
    request: {
      uid: '0b6f7c1e-5d2a-4c53-9a41-3f8e2d7b6a10',
      kind: { group, version, kind },
      name: metadata?.name,
      namespace: metadata?.namespace,
      operation: !object ? 'DELETE' : oldObject ? 'UPDATE' : 'CREATE',
      userInfo: { username },
      object,
      oldObject,
    },
  };
}

const RBAC = 'rbac.authorization.k8s.io';

/** A Role, or without a namespace a ClusterRole. */
export const rbacRole = (name: string, rules: object[], metadata: { namespace?: string } = {}) => ({
  apiVersion: `${RBAC}/v1`,
  kind: metadata.namespace ? 'Role' : 'ClusterRole',
  metadata: { name, ...metadata },
  rules,
});

/** A RoleBinding, or without a namespace a ClusterRoleBinding. Subjects are written as `Group dev` or `ServiceAccount ci/bot`. */
export const rbacBinding = (name: string, role: string, subjects: string[], metadata: { namespace?: string } = {}) => ({
  apiVersion: `${RBAC}/v1`,
  kind: metadata.namespace ? 'RoleBinding' : 'ClusterRoleBinding',
  metadata: { name, ...metadata },
  roleRef: { apiGroup: RBAC, kind: 'ClusterRole', name: role },
  subjects: subjects.map((text) => {
    const [kind, id] = text.split(' ');
    return kind === 'ServiceAccount'
      ? { kind, namespace: id.split('/')[0], name: id.split('/')[1] }
      : { kind, name: id };
  }),
});
