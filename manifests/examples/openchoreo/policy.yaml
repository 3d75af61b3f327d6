apiVersion: openchoreo.dev/v1alpha1
kind: ClusterAuthzRole
metadata:
  name: observer
spec:
  description: Sees components and their logs
  actions: ["project:view", "component:view", "logs:view"]
---
apiVersion: openchoreo.dev/v1alpha1
kind: ClusterAuthzRoleBinding
metadata:
  name: dev-observers
spec:
  entitlement: {claim: groups, value: dev}
  roleMappings:
    - roleRef: {kind: ClusterAuthzRole, name: observer}
      scope: {namespace: acme}
      conditions:
        - actions: ["logs:view"]
          expression: resource.environment in ["acme/dev", "acme/staging"]
---
# A deny wins over every allow, on whichever of the subject's groups.
apiVersion: openchoreo.dev/v1alpha1
kind: ClusterAuthzRoleBinding
metadata:
  name: no-billing-for-contractors
spec:
  effect: deny
  entitlement: {claim: groups, value: contractors}
  roleMappings:
    - roleRef: {kind: ClusterAuthzRole, name: observer}
      scope: {namespace: acme, project: billing}
