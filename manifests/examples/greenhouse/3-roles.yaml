apiVersion: greenhouse.sap/v1alpha1
kind: TeamRole
metadata:
  name: pod-read
  namespace: acme
spec:
  rules:
    - apiGroups: [""]
      resources: [pods, pods/log]
      verbs: [get, list, watch]
---
# A viewer without Secrets, unlike the default cluster-viewer. It has the rules of Kubernetes' own role "view".
apiVersion: greenhouse.sap/v1alpha1
kind: TeamRole
metadata:
  name: viewer
  namespace: acme
spec:
  aggregationRule:
    clusterRoleSelectors:
      - matchLabels:
          rbac.authorization.k8s.io/aggregate-to-view: "true"
---
# Kubernetes' own roles, as each member has them. Rolegate binds to them, and writes no role.
apiVersion: greenhouse.sap/v1alpha1
kind: TeamRole
metadata:
  name: view
  namespace: acme
spec:
  clusterRoleRef: view
---
apiVersion: greenhouse.sap/v1alpha1
kind: TeamRole
metadata:
  name: edit
  namespace: acme
spec:
  clusterRoleRef: edit
---
apiVersion: greenhouse.sap/v1alpha1
kind: TeamRole
metadata:
  name: admin
  namespace: acme
spec:
  clusterRoleRef: admin
