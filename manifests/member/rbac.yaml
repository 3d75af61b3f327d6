# What Rolegate needs on a member cluster. bind and escalate are as strong as cluster-admin: see SECURITY.md.
apiVersion: v1
kind: Namespace
metadata:
  name: rolegate-system
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: rolegate-member
  namespace: rolegate-system
automountServiceAccountToken: false
---
# A token that does not expire: one that did would end revocation with it.
apiVersion: v1
kind: Secret
type: kubernetes.io/service-account-token
metadata:
  name: rolegate-member
  namespace: rolegate-system
  annotations:
    kubernetes.io/service-account.name: rolegate-member
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolegate-member
rules:
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterroles]
    verbs: [list, watch, create, patch, delete, bind, escalate]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterrolebindings, rolebindings]
    verbs: [list, watch, create, patch, delete]
  # Only for Guardrails, and for reviews with --members.
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles]
    verbs: [list, watch]
  # create is only for bindings with createNamespaces.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch, create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: rolegate-member
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: rolegate-member
subjects:
  - kind: ServiceAccount
    name: rolegate-member
    namespace: rolegate-system
