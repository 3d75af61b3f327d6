# Made by "npm run generate". Do not edit.
roles:
  - apiVersion: rbac.authorization.k8s.io/v1
    kind: ClusterRole
    metadata:
      name: gardener.cloud:system:project-member
    aggregationRule:
      clusterRoleSelectors:
        - matchLabels:
            rbac.gardener.cloud/aggregate-to-project-member: "true"
  - apiVersion: rbac.authorization.k8s.io/v1
    kind: ClusterRole
    metadata:
      name: rolegate:project-member-base
      labels:
        rbac.gardener.cloud/aggregate-to-project-member: "true"
    rules:
      - apiGroups:
          - ""
        resources:
          - configmaps
          - secrets
        verbs:
          - get
          - list
          - watch
          - create
          - update
          - patch
          - delete
      - apiGroups:
          - ""
        resources:
          - events
          - resourcequotas
          - serviceaccounts
        verbs:
          - get
          - list
          - watch
  - apiVersion: rbac.authorization.k8s.io/v1
    kind: ClusterRole
    metadata:
      name: gardener.cloud:system:project-viewer
    aggregationRule:
      clusterRoleSelectors:
        - matchLabels:
            rbac.gardener.cloud/aggregate-to-project-viewer: "true"
  - apiVersion: rbac.authorization.k8s.io/v1
    kind: ClusterRole
    metadata:
      name: rolegate:project-viewer-base
      labels:
        rbac.gardener.cloud/aggregate-to-project-viewer: "true"
    rules:
      - apiGroups:
          - ""
        resources:
          - configmaps
          - events
          - resourcequotas
          - serviceaccounts
        verbs:
          - get
          - list
          - watch
  - apiVersion: rbac.authorization.k8s.io/v1
    kind: ClusterRole
    metadata:
      name: gardener.cloud:system:project-serviceaccountmanager
    aggregationRule:
      clusterRoleSelectors:
        - matchLabels:
            rbac.gardener.cloud/aggregate-to-project-serviceaccountmanager: "true"
  - apiVersion: rbac.authorization.k8s.io/v1
    kind: ClusterRole
    metadata:
      name: rolegate:project-serviceaccountmanager-base
      labels:
        rbac.gardener.cloud/aggregate-to-project-serviceaccountmanager: "true"
    rules:
      - apiGroups:
          - ""
        resources:
          - serviceaccounts
        verbs:
          - get
          - list
          - watch
          - create
          - update
          - patch
          - delete
      - apiGroups:
          - ""
        resources:
          - serviceaccounts/token
        verbs:
          - create
