# The demo puts this on prod-1 alone.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: restart, namespace: checkout}
rules:
  - {apiGroups: [apps], resources: [deployments], verbs: [get, list, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: on-call, namespace: checkout}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: restart}
subjects:
  - {kind: Group, name: on-call@example.com}
  - {kind: ServiceAccount, name: pager}
---
# This one looks as if Argo CD had applied it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: auditors
  annotations:
    argocd.argoproj.io/tracking-id: platform:rbac.authorization.k8s.io/ClusterRoleBinding:default/auditors
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: view}
subjects:
  - {kind: Group, name: auditors}
---
# This one looks as if Helm had installed it.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: search-viewers
  namespace: catalog
  labels: {app.kubernetes.io/managed-by: Helm}
  annotations: {meta.helm.sh/release-name: search}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: view}
subjects:
  - {kind: Group, name: search-support}
---
# The Role that this one names is long gone.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: migration, namespace: catalog}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: migration}
subjects:
  - {kind: User, name: contractor@example.com}
