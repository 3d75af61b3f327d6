# Made by "npm run generate". Do not edit.
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: clusters.greenhouse.sap
spec:
  group: greenhouse.sap
  names:
    categories:
    - rolegate
    kind: Cluster
    listKind: ClusterList
    plural: clusters
    shortNames:
    - ghcluster
    singular: cluster
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.kubernetesVersion
      name: Version
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A member cluster. It is reached through the Secret of the same
          name or an inventory entry, and selected by its labels.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: How to reach the cluster. Fields of other controllers are
              kept.
            properties:
              accessMode:
                description: 'How the cluster is reached: direct.'
                type: string
            type: object
            x-kubernetes-preserve-unknown-fields: true
          status:
            default:
              observedGeneration: -1
            description: What the controllers found. Fields of other controllers are
              kept.
            properties:
              apiServer:
                description: Where people reach the cluster, if the Organization has
                  spec.login.
                properties:
                  certificateAuthorityData:
                    description: The certificates of its CA, as PEM in base64.
                    type: string
                  tlsServerName:
                    description: The name in its certificate, if that is not the one
                      in the address.
                    type: string
                  url:
                    description: The address at which people reach the API server.
                    type: string
                type: object
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              firstViolations:
                description: The first of those violations.
                items:
                  properties:
                    bans:
                      description: The forbidden risks, and rules or handMade.
                      items:
                        type: string
                      type: array
                    enforcement:
                      description: Audit, Deny or Revoke.
                      type: string
                    forbidden:
                      description: The same in words, with the permissions.
                      type: string
                    guardrail:
                      description: The Guardrail.
                      type: string
                    managed:
                      description: False for a member's own binding.
                      type: boolean
                    role:
                      description: The role.
                      type: string
                    state:
                      description: held, withheld, declared or offered.
                      type: string
                    subject:
                      description: Who violates it.
                      type: string
                    via:
                      description: The binding or policy.
                      type: string
                    where:
                      description: cluster-wide, or the namespaces.
                      type: string
                  required:
                  - guardrail
                  - enforcement
                  - subject
                  - bans
                  - forbidden
                  - where
                  - role
                  - via
                  - managed
                  - state
                  type: object
                type: array
              kubernetesVersion:
                description: The API server's version.
                type: string
              login:
                description: A copy of the Organization's spec.login.
                properties:
                  clientID:
                    description: The ID of the client that kubectl signs in as.
                    type: string
                  extraScopes:
                    description: The scopes to ask for besides openid, such as groups.
                    items:
                      type: string
                    type: array
                  issuerURL:
                    description: The OIDC issuer that the members trust.
                    type: string
                type: object
              observedGeneration:
                description: The generation that this describes.
                type: integer
              statusConditions:
                description: Holds the conditions.
                properties:
                  conditions:
                    description: The current conditions.
                    items:
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                    type: array
                    x-kubernetes-list-map-keys:
                    - type
                    x-kubernetes-list-type: map
                type: object
              violations:
                description: How many violations of Guardrails there are.
                type: integer
            type: object
            x-kubernetes-preserve-unknown-fields: true
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: organizations.greenhouse.sap
spec:
  group: greenhouse.sap
  names:
    categories:
    - rolegate
    kind: Organization
    listKind: OrganizationList
    plural: organizations
    shortNames:
    - org
    singular: organization
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.mappedOrgAdminIdPGroup
      name: Admin Group
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A tenant. Its Teams, TeamRoles, TeamRoleBindings and Clusters
          live in the namespace of the same name.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who runs the organization. Fields of other controllers are
              kept.
            properties:
              description:
                description: What the organization does.
                type: string
              displayName:
                description: The name to show to people.
                type: string
              login:
                description: How people sign in. With it, a Cluster's status has its
                  address.
                properties:
                  clientID:
                    description: The ID of the client that kubectl signs in as.
                    type: string
                  extraScopes:
                    description: The scopes to ask for besides openid, such as groups.
                    items:
                      type: string
                    type: array
                  issuerURL:
                    description: The OIDC issuer that the members trust.
                    type: string
                type: object
              mappedOrgAdminIdPGroup:
                description: The identity provider's group of its administrators.
                type: string
              memberGroups:
                description: Groups that may read the organization and ask for access,
                  as organization:<name> may.
                items:
                  type: string
                type: array
            type: object
            x-kubernetes-preserve-unknown-fields: true
          status:
            default:
              observedGeneration: -1
            description: What the controllers found. Fields of other controllers are
              kept.
            properties:
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
              statusConditions:
                description: Holds the conditions.
                properties:
                  conditions:
                    description: The current conditions.
                    items:
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                    type: array
                    x-kubernetes-list-map-keys:
                    - type
                    x-kubernetes-list-type: map
                type: object
            type: object
            x-kubernetes-preserve-unknown-fields: true
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: teamrolebindings.greenhouse.sap
spec:
  conversion:
    strategy: Webhook
    webhook:
      clientConfig:
        service:
          name: rolegate
          namespace: rolegate-system
          path: /convert
          port: 443
      conversionReviewVersions:
      - v1
  group: greenhouse.sap
  names:
    categories:
    - rolegate
    kind: TeamRoleBinding
    listKind: TeamRoleBindingList
    plural: teamrolebindings
    shortNames:
    - trb
    singular: teamrolebinding
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.teamRoleRef
      name: Team Role
      type: string
    - jsonPath: .spec.teamRefs
      name: Teams
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha2
    schema:
      openAPIV3Schema:
        description: Grants a TeamRole to Teams and users, on some Clusters and optionally
          only in some namespaces.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who gets which role, and where.
            properties:
              clusterSelector:
                description: 'Where to grant the role: exactly one of clusterName
                  and labelSelector.'
                properties:
                  clusterName:
                    description: Selects the one Cluster with this name.
                    type: string
                  labelSelector:
                    description: Selects the Clusters with these labels.
                    properties:
                      matchExpressions:
                        description: Requirements that must all hold.
                        items:
                          properties:
                            key:
                              description: The label key.
                              type: string
                            operator:
                              description: In, NotIn, Exists or DoesNotExist.
                              type: string
                            values:
                              description: At least one for In and NotIn; none for
                                the other operators.
                              items:
                                type: string
                              type: array
                          type: object
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: Labels that must all be present.
                        type: object
                    type: object
                    x-kubernetes-map-type: atomic
                type: object
              createNamespaces:
                description: Creates listed namespaces that are missing, but none
                  for a pattern. None is ever deleted.
                type: boolean
              namespaces:
                description: Limits the grant to these namespaces, or patterns such
                  as shop-*. With none it is cluster-wide. That choice cannot change.
                items:
                  type: string
                type: array
              teamRef:
                description: 'Deprecated: use teamRefs. It is appended to teamRefs
                  and removed.'
                type: string
              teamRefs:
                description: The Teams whose identity provider groups get the role.
                items:
                  type: string
                type: array
              teamRoleRef:
                description: The TeamRole to grant, in the same namespace. Required;
                  cannot change.
                type: string
              usernames:
                description: Single users who get the role.
                items:
                  type: string
                type: array
            type: object
          status:
            default:
              observedGeneration: -1
            description: Whether the RBAC is in place.
            properties:
              clusters:
                description: Each selected Cluster, and each that still has to be
                  cleaned.
                items:
                  properties:
                    clusterName:
                      description: The Cluster.
                      type: string
                    condition:
                      description: RBACReady, for this Cluster alone.
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                  required:
                  - clusterName
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - clusterName
                x-kubernetes-list-type: map
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
              observedSources:
                description: A hash of the versions of the binding, its TeamRole and
                  its Teams that this status describes.
                type: string
              pendingRevocations:
                description: The Clusters on which access that the hub has withdrawn
                  is still there.
                items:
                  properties:
                    clusterName:
                      description: The Cluster.
                      type: string
                    reason:
                      description: RevocationFailed, or RestoreGrace if the access
                        is kept in case of a restore.
                      type: string
                  required:
                  - clusterName
                  - reason
                  type: object
                type: array
              statusConditions:
                description: Holds the conditions.
                properties:
                  conditions:
                    description: The current conditions.
                    items:
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                    type: array
                    x-kubernetes-list-map-keys:
                    - type
                    x-kubernetes-list-type: map
                type: object
            type: object
        type: object
    served: true
    storage: true
    subresources:
      status: {}
  - additionalPrinterColumns:
    - jsonPath: .spec.roleRef
      name: Team Role
      type: string
    - jsonPath: .spec.teamRef
      name: Team
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    deprecated: true
    deprecationWarning: TeamRoleBinding v1alpha1 is deprecated; "rolegate check --fix"
      migrates manifests
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: 'Grants a TeamRole to Teams and users, on some Clusters and optionally
          only in some namespaces. Deprecated: use v1alpha2.'
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: 'Who gets which role, and where: give exactly one of clusterName
              and clusterSelector.'
            properties:
              clusterName:
                description: Selects the one Cluster with this name.
                type: string
              clusterSelector:
                description: Selects the Clusters with these labels.
                properties:
                  matchExpressions:
                    description: Requirements that must all hold.
                    items:
                      properties:
                        key:
                          description: The label key.
                          type: string
                        operator:
                          description: In, NotIn, Exists or DoesNotExist.
                          type: string
                        values:
                          description: At least one for In and NotIn; none for the
                            other operators.
                          items:
                            type: string
                          type: array
                      type: object
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: Labels that must all be present.
                    type: object
                type: object
                x-kubernetes-map-type: atomic
              createNamespaces:
                description: Creates listed namespaces that are missing, but none
                  for a pattern. None is ever deleted.
                type: boolean
              namespaces:
                description: Limits the grant to these namespaces, or patterns such
                  as shop-*. With none it is cluster-wide. That choice cannot change.
                items:
                  type: string
                type: array
              roleRef:
                description: The TeamRole to grant, in the same namespace. Required;
                  cannot change.
                type: string
              teamRef:
                description: The Team that gets the role. Cannot change through this
                  version.
                type: string
              teamRefs:
                description: The Teams whose identity provider groups get the role.
                items:
                  type: string
                type: array
              teamRoleRef:
                description: Another spelling of roleRef.
                type: string
              usernames:
                description: Single users who get the role.
                items:
                  type: string
                type: array
            type: object
          status:
            default:
              observedGeneration: -1
            description: Whether the RBAC is in place.
            properties:
              clusters:
                description: Each selected Cluster, and each that still has to be
                  cleaned.
                items:
                  properties:
                    clusterName:
                      description: The Cluster.
                      type: string
                    condition:
                      description: RBACReady, for this Cluster alone.
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                  required:
                  - clusterName
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - clusterName
                x-kubernetes-list-type: map
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
              observedSources:
                description: A hash of the versions of the binding, its TeamRole and
                  its Teams that this status describes.
                type: string
              pendingRevocations:
                description: The Clusters on which access that the hub has withdrawn
                  is still there.
                items:
                  properties:
                    clusterName:
                      description: The Cluster.
                      type: string
                    reason:
                      description: RevocationFailed, or RestoreGrace if the access
                        is kept in case of a restore.
                      type: string
                  required:
                  - clusterName
                  - reason
                  type: object
                type: array
              statusConditions:
                description: Holds the conditions.
                properties:
                  conditions:
                    description: The current conditions.
                    items:
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                    type: array
                    x-kubernetes-list-map-keys:
                    - type
                    x-kubernetes-list-type: map
                type: object
            type: object
        type: object
    served: true
    storage: false
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: teamroles.greenhouse.sap
spec:
  group: greenhouse.sap
  names:
    categories:
    - rolegate
    kind: TeamRole
    listKind: TeamRoleList
    plural: teamroles
    shortNames:
    - tr
    singular: teamrole
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.aggregationRule.clusterRoleSelectors[0].matchLabels
      name: Aggregates
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A set of permissions. It becomes a ClusterRole on each Cluster
          where a TeamRoleBinding grants it, or names one that is there.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: The permissions, or where to take them from.
            properties:
              aggregationRule:
                description: Takes the permissions from other ClusterRoles.
                properties:
                  clusterRoleSelectors:
                    description: The role has the rules of every ClusterRole that
                      any of these selects.
                    items:
                      properties:
                        matchExpressions:
                          description: Requirements that must all hold.
                          items:
                            properties:
                              key:
                                description: The label key.
                                type: string
                              operator:
                                description: In, NotIn, Exists or DoesNotExist.
                                type: string
                              values:
                                description: At least one for In and NotIn; none for
                                  the other operators.
                                items:
                                  type: string
                                type: array
                            type: object
                          type: array
                        matchLabels:
                          additionalProperties:
                            type: string
                          description: Labels that must all be present.
                          type: object
                      type: object
                      x-kubernetes-map-type: atomic
                    type: array
                type: object
              clusterRoleRef:
                description: A ClusterRole that is already on the members. Not together
                  with another field; cannot change.
                type: string
              labels:
                additionalProperties:
                  type: string
                description: Labels of the ClusterRole, for aggregation.
                type: object
              rules:
                description: The permissions. Not together with aggregationRule.
                items:
                  properties:
                    apiGroups:
                      description: API groups of the resources. "" is the core group,
                        "*" is every group.
                      items:
                        type: string
                      type: array
                    nonResourceURLs:
                      description: Paths such as "/healthz", in place of resources.
                        A final "*" matches any rest.
                      items:
                        type: string
                      type: array
                    resourceNames:
                      description: Limits the rule to objects with these names.
                      items:
                        type: string
                      type: array
                    resources:
                      description: Resources such as "pods" or "pods/log". "*" is
                        every resource.
                      items:
                        type: string
                      type: array
                    verbs:
                      description: Verbs such as "get". "*" is every verb.
                      items:
                        type: string
                      type: array
                  type: object
                type: array
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the controllers found. Fields of other controllers are
              kept.
            properties:
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
            type: object
            x-kubernetes-preserve-unknown-fields: true
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: teams.greenhouse.sap
spec:
  group: greenhouse.sap
  names:
    categories:
    - rolegate
    kind: Team
    listKind: TeamList
    plural: teams
    shortNames:
    - tm
    singular: team
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.mappedIdPGroup
      name: IdP Group
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: 'A group of people. With the label greenhouse.sap/support-group:
          "true" it can own objects.'
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who is in the team.
            properties:
              description:
                description: What the team does.
                type: string
              joinUrl:
                description: Where people ask to join.
                type: string
              mappedIdPGroup:
                description: The group that the identity provider gives the team's
                  members.
                type: string
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the controllers found. Fields of other controllers are
              kept.
            properties:
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
              statusConditions:
                description: Holds the conditions.
                properties:
                  conditions:
                    description: The current conditions.
                    items:
                      properties:
                        lastTransitionTime:
                          description: When the status last changed.
                          format: date-time
                          type: string
                        message:
                          description: The cause, for people.
                          type: string
                        observedGeneration:
                          description: The generation that this describes.
                          type: integer
                        reason:
                          description: The cause, as one word for programs.
                          type: string
                        status:
                          description: True, False or Unknown.
                          type: string
                        type:
                          description: What the condition is about.
                          type: string
                      required:
                      - type
                      - status
                      type: object
                    type: array
                    x-kubernetes-list-map-keys:
                    - type
                    x-kubernetes-list-type: map
                type: object
            type: object
            x-kubernetes-preserve-unknown-fields: true
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: projects.core.gardener.cloud
spec:
  group: core.gardener.cloud
  names:
    categories:
    - rolegate
    kind: Project
    listKind: ProjectList
    plural: projects
    shortNames:
    - gproject
    singular: project
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.namespace
      name: Namespace
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1beta1
    schema:
      openAPIV3Schema:
        description: A namespace on the hub, with members who hold roles in it.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who is in the project. Fields of other controllers are kept.
            properties:
              description:
                description: What the project is.
                type: string
              members:
                description: Users, groups and ServiceAccounts with their roles.
                items:
                  properties:
                    apiGroup:
                      description: rbac.authorization.k8s.io for a User or Group (the
                        default); empty for a ServiceAccount.
                      type: string
                    kind:
                      description: User, Group or ServiceAccount.
                      type: string
                    name:
                      description: The name of the user, group or ServiceAccount.
                      type: string
                    namespace:
                      description: The namespace of a ServiceAccount.
                      type: string
                    role:
                      description: 'One of owner, admin, viewer, uam, serviceaccountmanager
                        or extension:<name>. Default: viewer.'
                      type: string
                    roles:
                      description: Further roles.
                      items:
                        type: string
                      type: array
                  type: object
                type: array
              namespace:
                description: 'garden or garden-*. Default: garden-<name>. Cannot change.'
                type: string
              owner:
                description: 'The owner. Default: the member with the role owner,
                  or else the creator.'
                properties:
                  apiGroup:
                    description: rbac.authorization.k8s.io for a User or Group (the
                      default); empty for a ServiceAccount.
                    type: string
                  kind:
                    description: User, Group or ServiceAccount.
                    type: string
                  name:
                    description: The name of the user, group or ServiceAccount.
                    type: string
                  namespace:
                    description: The namespace of a ServiceAccount.
                    type: string
                type: object
              purpose:
                description: What the project is for.
                type: string
            type: object
            x-kubernetes-preserve-unknown-fields: true
          status:
            default:
              observedGeneration: -1
            description: What the controllers found. Fields of other controllers are
              kept.
            properties:
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
              phase:
                description: Ready or Failed.
                type: string
            type: object
            x-kubernetes-preserve-unknown-fields: true
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: authzrolebindings.openchoreo.dev
spec:
  group: openchoreo.dev
  names:
    categories:
    - rolegate
    kind: AuthzRoleBinding
    listKind: AuthzRoleBindingList
    plural: authzrolebindings
    shortNames:
    - arb
    singular: authzrolebinding
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.effect
      name: Effect
      type: string
    - jsonPath: .spec.entitlement.claim
      name: Claim
      type: string
    - jsonPath: .spec.entitlement.value
      name: Value
      type: string
    - jsonPath: .spec.roleMappings[0].roleRef.name
      name: Role
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Allows or denies OpenChoreo roles to the holders of a claim,
          within its own namespace.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who is allowed or denied what, and where.
            properties:
              effect:
                description: allow (the default) or deny. Any deny wins over every
                  allow.
                type: string
              entitlement:
                description: Whom the binding is about.
                properties:
                  claim:
                    description: A JWT claim, such as groups or sub.
                    type: string
                  value:
                    description: The value that it must have.
                    type: string
                type: object
              roleMappings:
                description: At least one role, each with its own scope.
                items:
                  properties:
                    conditions:
                      description: Of those that cover an action, one must be true.
                      items:
                        properties:
                          actions:
                            description: The actions that the expression gates. They
                              must share an attribute.
                            items:
                              type: string
                            type: array
                          expression:
                            description: A boolean CEL expression over attributes
                              such as resource.environment.
                            type: string
                        type: object
                      type: array
                    roleRef:
                      description: The role whose actions are allowed or denied.
                      properties:
                        kind:
                          description: AuthzRole or ClusterAuthzRole.
                          type: string
                        name:
                          description: The name of the role.
                          type: string
                      type: object
                    scope:
                      description: Narrows the mapping. A level that is left out means
                        all of it.
                      properties:
                        component:
                          description: Only this component of the project. Not together
                            with resource.
                          type: string
                        project:
                          description: Only this project.
                          type: string
                        resource:
                          description: Only this resource of the project. Not together
                            with component.
                          type: string
                      type: object
                  type: object
                type: array
            type: object
        type: object
    served: true
    storage: true
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: authzroles.openchoreo.dev
spec:
  group: openchoreo.dev
  names:
    categories:
    - rolegate
    kind: AuthzRole
    listKind: AuthzRoleList
    plural: authzroles
    shortNames:
    - ar
    singular: authzrole
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.description
      name: Description
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A set of OpenChoreo actions for the bindings of one namespace.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What the role allows.
            properties:
              actions:
                description: At least one of "*", "<resource>:*" and "<resource>:<verb>".
                items:
                  type: string
                type: array
              description:
                description: What the role is for.
                type: string
            type: object
        type: object
    served: true
    storage: true
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: clusterauthzrolebindings.openchoreo.dev
spec:
  group: openchoreo.dev
  names:
    categories:
    - rolegate
    kind: ClusterAuthzRoleBinding
    listKind: ClusterAuthzRoleBindingList
    plural: clusterauthzrolebindings
    shortNames:
    - carb
    singular: clusterauthzrolebinding
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.effect
      name: Effect
      type: string
    - jsonPath: .spec.entitlement.claim
      name: Claim
      type: string
    - jsonPath: .spec.entitlement.value
      name: Value
      type: string
    - jsonPath: .spec.roleMappings[0].roleRef.name
      name: Role
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Allows or denies OpenChoreo roles to the holders of a claim,
          anywhere in the hierarchy.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who is allowed or denied what, and where.
            properties:
              effect:
                description: allow (the default) or deny. Any deny wins over every
                  allow.
                type: string
              entitlement:
                description: Whom the binding is about.
                properties:
                  claim:
                    description: A JWT claim, such as groups or sub.
                    type: string
                  value:
                    description: The value that it must have.
                    type: string
                type: object
              roleMappings:
                description: At least one role, each with its own scope.
                items:
                  properties:
                    conditions:
                      description: Of those that cover an action, one must be true.
                      items:
                        properties:
                          actions:
                            description: The actions that the expression gates. They
                              must share an attribute.
                            items:
                              type: string
                            type: array
                          expression:
                            description: A boolean CEL expression over attributes
                              such as resource.environment.
                            type: string
                        type: object
                      type: array
                    roleRef:
                      description: The role whose actions are allowed or denied.
                      properties:
                        kind:
                          description: ClusterAuthzRole.
                          type: string
                        name:
                          description: The name of the role.
                          type: string
                      type: object
                    scope:
                      description: Narrows the mapping. A level that is left out means
                        all of it.
                      properties:
                        component:
                          description: Only this component of the project. Not together
                            with resource.
                          type: string
                        namespace:
                          description: Only this namespace. A project needs one.
                          type: string
                        project:
                          description: Only this project.
                          type: string
                        resource:
                          description: Only this resource of the project. Not together
                            with component.
                          type: string
                      type: object
                  type: object
                type: array
            type: object
        type: object
    served: true
    storage: true
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: clusterauthzroles.openchoreo.dev
spec:
  group: openchoreo.dev
  names:
    categories:
    - rolegate
    kind: ClusterAuthzRole
    listKind: ClusterAuthzRoleList
    plural: clusterauthzroles
    shortNames:
    - car
    singular: clusterauthzrole
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.description
      name: Description
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A set of OpenChoreo actions that any binding may refer to.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What the role allows.
            properties:
              actions:
                description: At least one of "*", "<resource>:*" and "<resource>:<verb>".
                items:
                  type: string
                type: array
              description:
                description: What the role is for.
                type: string
            type: object
        type: object
    served: true
    storage: true
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: accessdecisions.rolegate.dev
spec:
  group: rolegate.dev
  names:
    categories:
    - rolegate
    kind: AccessDecision
    listKind: AccessDecisionList
    plural: accessdecisions
    shortNames:
    - adec
    singular: accessdecision
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.request
      name: Request
      type: string
    - jsonPath: .spec.verdict
      name: Verdict
      type: string
    - jsonPath: .spec.reviewer.name
      name: Reviewer
      type: string
    - jsonPath: .spec.comment
      name: Comment
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Approves, denies or ends an AccessRequest. It never changes,
          and stays as the record.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What is decided, about which request.
            properties:
              comment:
                description: A remark for the record.
                type: string
              request:
                description: The AccessRequest, in the same namespace.
                type: string
              requestUID:
                description: The UID of the request. Rolegate fills it in if it is
                  left out.
                type: string
              reviewer:
                description: Who decides. Rolegate fills it in.
                properties:
                  groups:
                    description: The groups that the user had then.
                    items:
                      type: string
                    type: array
                  name:
                    description: The user name on the hub.
                    type: string
                  time:
                    description: When the user sent this object.
                    type: string
                type: object
              verdict:
                description: approve, deny or end.
                type: string
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: this is a record, and its spec never changes
          rule: self.spec == oldSelf.spec
    served: true
    storage: true
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: accesspolicies.rolegate.dev
spec:
  group: rolegate.dev
  names:
    categories:
    - rolegate
    kind: AccessPolicy
    listKind: AccessPolicyList
    plural: accesspolicies
    shortNames:
    - apol
    singular: accesspolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.teamRoleRef
      name: Team Role
      type: string
    - jsonPath: .spec.eligibleTeams
      name: Eligible
      type: string
    - jsonPath: .spec.approverTeams
      name: Approvers
      type: string
    - jsonPath: .spec.approvals
      name: Approvals
      type: string
    - jsonPath: .spec.maxDuration
      name: Max Duration
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Says who may ask for a TeamRole for a limited time, on which
          Clusters, and who must approve.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What may be asked for, by whom, and who decides.
            properties:
              approvals:
                description: How many people must approve. Required; with 0, access
                  starts at once.
                type: integer
              approverTeams:
                description: The Teams whose members may approve, deny and end requests.
                items:
                  type: string
                type: array
              clusterSelector:
                description: 'Where it may be asked for: exactly one of clusterName
                  and labelSelector.'
                properties:
                  clusterName:
                    description: Selects the one Cluster with this name.
                    type: string
                  labelSelector:
                    description: Selects the Clusters with these labels.
                    properties:
                      matchExpressions:
                        description: Requirements that must all hold.
                        items:
                          properties:
                            key:
                              description: The label key.
                              type: string
                            operator:
                              description: In, NotIn, Exists or DoesNotExist.
                              type: string
                            values:
                              description: At least one for In and NotIn; none for
                                the other operators.
                              items:
                                type: string
                              type: array
                          type: object
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: Labels that must all be present.
                        type: object
                    type: object
                    x-kubernetes-map-type: atomic
                type: object
              eligibleTeams:
                description: The Teams whose members may ask.
                items:
                  type: string
                type: array
              maxDuration:
                description: The longest time that may be asked for, such as 4h. Required.
                type: string
              namespaces:
                description: If given, only these namespaces, or those that match
                  a pattern such as shop-*, and never the whole cluster.
                items:
                  type: string
                type: array
              teamRoleRef:
                description: The TeamRole that may be asked for, in the same namespace.
                type: string
              usernamePrefix:
                description: For members that know users under another prefix than
                  the hub does.
                properties:
                  hub:
                    description: What the requester's name starts with on the hub.
                      It is removed.
                    type: string
                  member:
                    description: What is put before the rest, to give the name on
                      the members.
                    type: string
                type: object
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the controllers found. Fields of other controllers are
              kept.
            properties:
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
            type: object
            x-kubernetes-preserve-unknown-fields: true
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: accessrequests.rolegate.dev
spec:
  group: rolegate.dev
  names:
    categories:
    - rolegate
    kind: AccessRequest
    listKind: AccessRequestList
    plural: accessrequests
    shortNames:
    - areq
    singular: accessrequest
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.requester.name
      name: Requester
      type: string
    - jsonPath: .spec.policy
      name: Policy
      type: string
    - jsonPath: .spec.clusters
      name: Clusters
      type: string
    - jsonPath: .spec.duration
      name: Duration
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.expiresAt
      name: Expires
      type: string
    - jsonPath: .spec.namespaces
      name: Namespaces
      priority: 1
      type: string
    - jsonPath: .spec.reason
      name: Reason
      priority: 1
      type: string
    - jsonPath: .status.message
      name: Message
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Asks for the role of an AccessPolicy for a limited time. It never
          changes, and stays as the record.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What is asked for, and why.
            properties:
              clusters:
                description: The Clusters on which the role is needed.
                items:
                  type: string
                type: array
              duration:
                description: For how long, from the last approval, such as 30m.
                type: string
              extends:
                description: An active request for the same access, which ends once
                  this one has taken over.
                type: string
              namespaces:
                description: The namespaces. With none, it is the whole cluster.
                items:
                  type: string
                type: array
              policy:
                description: The AccessPolicy, in the same namespace.
                type: string
              reason:
                description: Why the access is needed. Everyone in the organization
                  can read it.
                type: string
              requester:
                description: Who asks. Rolegate fills it in.
                properties:
                  groups:
                    description: The groups that the user had then.
                    items:
                      type: string
                    type: array
                  name:
                    description: The user name on the hub.
                    type: string
                  time:
                    description: When the user sent this object.
                    type: string
                type: object
              terms:
                description: What the policy offered at that moment. Rolegate fills
                  it in.
                properties:
                  policyUID:
                    description: The UID of the policy. A later policy of the same
                      name does not cover this request.
                    type: string
                  teamRoleRef:
                    description: The TeamRole that is asked for.
                    type: string
                  username:
                    description: The requester's name on the members.
                    type: string
                type: object
            type: object
          status:
            default:
              observedGeneration: -1
            description: How the request stands. Ready means that the access is in
              place.
            properties:
              approvals:
                description: The approvals that counted.
                items:
                  properties:
                    name:
                      description: Who approved.
                      type: string
                    time:
                      description: When they did.
                      type: string
                  type: object
                type: array
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              endedAt:
                description: When the phase became final.
                type: string
              endedBy:
                description: Who denied or ended the request.
                type: string
              expiresAt:
                description: 'When the time runs out: for the access, or before that
                  for a decision.'
                type: string
              grantedAt:
                description: When the access was first seen in place on a Cluster.
                type: string
              heldSince:
                description: 'For an extension: when the first of the requests that
                  it extends started.'
                type: string
              lockedApprovals:
                description: The approvals that an AccessLock has ended. They do not
                  count again when it is removed.
                items:
                  properties:
                    decision:
                      description: The UID of their decision.
                      type: string
                    name:
                      description: Who approved.
                      type: string
                  type: object
                type: array
              message:
                description: The cause of the phase, for people.
                type: string
              observedGeneration:
                description: The generation that this describes.
                type: integer
              outlastingBindings:
                description: The bindings that were made during the request, and that
                  still named the requester when it had ended.
                items:
                  properties:
                    cluster:
                      description: The Cluster.
                      type: string
                    group:
                      description: The requester's group, if the binding names only
                        that.
                      type: string
                    kind:
                      description: RoleBinding or ClusterRoleBinding.
                      type: string
                    name:
                      description: Its name.
                      type: string
                    namespace:
                      description: The namespace of a RoleBinding.
                      type: string
                    role:
                      description: The name of its role.
                      type: string
                  type: object
                type: array
              phase:
                description: Pending, Active, Denied, Ended or Expired. The last three
                  are final.
                type: string
              reason:
                description: The cause of the phase, as one word for programs.
                type: string
              revokedAt:
                description: When the access was seen to be gone from every Cluster.
                type: string
              startedAt:
                description: When the clock started, at the last approval.
                type: string
              unannounced:
                description: The changes of phase that have yet to be logged and sent
                  to the receiver of notifications.
                items:
                  properties:
                    message:
                      description: Its message.
                      type: string
                    phase:
                      description: The new phase.
                      type: string
                    reason:
                      description: Its reason.
                      type: string
                  type: object
                type: array
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: this is a record, and its spec never changes
          rule: self.spec == oldSelf.spec
        - message: status.phase is final
          rule: '!has(oldSelf.status) || !has(oldSelf.status.phase) || !(oldSelf.status.phase
            in ["Denied","Ended","Expired"]) || (has(self.status) && has(self.status.phase)
            && self.status.phase == oldSelf.status.phase)'
        - message: status.startedAt is final
          rule: '!has(oldSelf.status) || !has(oldSelf.status.startedAt) || !(true)
            || (has(self.status) && has(self.status.startedAt) && self.status.startedAt
            == oldSelf.status.startedAt)'
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: accesslocks.rolegate.dev
spec:
  group: rolegate.dev
  names:
    categories:
    - rolegate
    kind: AccessLock
    listKind: AccessLockList
    plural: accesslocks
    shortNames:
    - alock
    singular: accesslock
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.usernames
      name: Usernames
      type: string
    - jsonPath: .spec.until
      name: Until
      type: string
    - jsonPath: .spec.reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Takes from some users all that Rolegate gives them by name in
          one organization, and lets them gain nothing.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: Who is locked, why, and for how long.
            properties:
              reason:
                description: Why they are locked. Only the organization's administrators
                  read it.
                type: string
              until:
                description: When the lock runs out, as a date or an RFC 3339 time.
                type: string
              usernames:
                description: The users, as the hub or the members know them. Required.
                items:
                  type: string
                type: array
            type: object
          status:
            description: What the controllers have recorded.
            properties:
              spellings:
                description: The names that are locked too, because of a policy's
                  usernamePrefix. They stay when that policy goes.
                items:
                  properties:
                    names:
                      description: The other names that the same person has, or had,
                        under some policy.
                      items:
                        type: string
                      type: array
                    username:
                      description: One of spec.usernames, in lower case.
                      type: string
                  required:
                  - username
                  - names
                  type: object
                type: array
            type: object
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/crds.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: guardrails.rolegate.dev
spec:
  group: rolegate.dev
  names:
    categories:
    - rolegate
    kind: Guardrail
    listKind: GuardrailList
    plural: guardrails
    shortNames:
    - grail
    singular: guardrail
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.enforcement
      name: Enforcement
      type: string
    - jsonPath: .status.violations
      name: Violations
      type: string
    - jsonPath: .status.conditions[?(@.type=="Checked")].status
      name: Checked
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Forbids some access on some Clusters. An organization's administrators
          cannot lift it.
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What is forbidden, where, and how strictly.
            properties:
              allowOnRequest:
                description: Allows the forbidden access under an AccessPolicy with
                  these terms, or with stricter ones.
                properties:
                  approvals:
                    description: The fewest approvals that the policy may need. Required.
                    type: integer
                  maxDuration:
                    description: The longest maxDuration that the policy may have,
                      such as 8h. Required.
                    type: string
                type: object
              clusterSelector:
                description: 'The Clusters on which it holds: clusterName or labelSelector.'
                properties:
                  clusterName:
                    description: Selects the one Cluster with this name.
                    type: string
                  labelSelector:
                    description: Selects the Clusters with these labels.
                    properties:
                      matchExpressions:
                        description: Requirements that must all hold.
                        items:
                          properties:
                            key:
                              description: The label key.
                              type: string
                            operator:
                              description: In, NotIn, Exists or DoesNotExist.
                              type: string
                            values:
                              description: At least one for In and NotIn; none for
                                the other operators.
                              items:
                                type: string
                              type: array
                          type: object
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: Labels that must all be present.
                        type: object
                    type: object
                    x-kubernetes-map-type: atomic
                type: object
              enforcement:
                description: Audit reports, Deny also lets nothing be added, and Revoke
                  also takes away. Required.
                type: string
              exceptions:
                description: Who may hold the forbidden access all the same.
                items:
                  properties:
                    clusters:
                      description: Only on these Clusters, each as ORGANIZATION/NAME
                        or NAME.
                      items:
                        type: string
                      type: array
                    reason:
                      description: Why. Required.
                      type: string
                    risks:
                      description: Only from the bans on these risks. admin covers
                        all that its holder can do. Without it, from everything.
                      items:
                        type: string
                      type: array
                    subject:
                      description: Who is excepted. Required.
                      properties:
                        apiGroup:
                          description: rbac.authorization.k8s.io for a User or Group
                            (the default); empty for a ServiceAccount.
                          type: string
                        kind:
                          description: User, Group or ServiceAccount.
                          type: string
                        name:
                          description: The name of the user, group or ServiceAccount.
                          type: string
                        namespace:
                          description: The namespace of a ServiceAccount.
                          type: string
                      type: object
                    until:
                      description: When the exception runs out, as a date or an RFC
                        3339 time.
                      type: string
                  type: object
                type: array
              forbid:
                description: What nobody may hold there.
                properties:
                  handMade:
                    description: Bindings of users and groups that "rolegate import"
                      would take.
                    type: boolean
                  risks:
                    description: Risks, such as admin or read-secrets.
                    items:
                      type: string
                    type: array
                  rules:
                    description: Every permission that one of these rules describes.
                    items:
                      properties:
                        apiGroups:
                          description: API groups of the resources. "" is the core
                            group, "*" is every group.
                          items:
                            type: string
                          type: array
                        nonResourceURLs:
                          description: Paths such as "/healthz", in place of resources.
                            A final "*" matches any rest.
                          items:
                            type: string
                          type: array
                        resourceNames:
                          description: Limits the rule to objects with these names.
                          items:
                            type: string
                          type: array
                        resources:
                          description: Resources such as "pods" or "pods/log". "*"
                            is every resource.
                          items:
                            type: string
                          type: array
                        verbs:
                          description: Verbs such as "get". "*" is every verb.
                          items:
                            type: string
                          type: array
                      type: object
                    type: array
                type: object
              namespaces:
                description: The namespaces in which it holds, or patterns. A cluster-wide
                  grant reaches them all.
                items:
                  type: string
                type: array
              organizations:
                description: The organizations in which it holds, or "*". This or
                  clusterSelector is required.
                items:
                  type: string
                type: array
            type: object
          status:
            default:
              observedGeneration: -1
            description: Ready means that the Guardrail is valid, and Checked that
              all of its Clusters were checked in full.
            properties:
              conditions:
                description: The current conditions.
                items:
                  properties:
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    reason:
                      description: The cause, as one word for programs.
                      type: string
                    status:
                      description: True, False or Unknown.
                      type: string
                    type:
                      description: What the condition is about.
                      type: string
                  required:
                  - type
                  - status
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this describes.
                type: integer
              organizations:
                description: The same for each organization, since several processes
                  may share a fleet.
                items:
                  properties:
                    name:
                      description: The organization.
                      type: string
                    observedGeneration:
                      description: The generation that this describes.
                      type: integer
                    partlyChecked:
                      description: The first of its Clusters that could not be checked
                        in full.
                      items:
                        type: string
                      type: array
                    violations:
                      description: How many violations its Clusters have.
                      type: integer
                  type: object
                type: array
              violations:
                description: How many violations there are. The status of each Cluster
                  has the first of its own.
                type: integer
            type: object
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
# Source: rolegate/templates/project-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  labels:
    rbac.gardener.cloud/aggregate-to-project-member: "true"
  name: rolegate:project-member-base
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
---
# Source: rolegate/templates/project-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  labels:
    rbac.gardener.cloud/aggregate-to-project-viewer: "true"
  name: rolegate:project-viewer-base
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
---
# Source: rolegate/templates/project-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  annotations:
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    helm.sh/resource-policy: keep
    kustomize.toolkit.fluxcd.io/prune: disabled
  labels:
    rbac.gardener.cloud/aggregate-to-project-serviceaccountmanager: "true"
  name: rolegate:project-serviceaccountmanager-base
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
---
# Source: rolegate/templates/stamp-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolegate-stamps
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [rolegate.dev]
        apiVersions: ["*"]
        resources: [accessrequests, accessdecisions]
        operations: [CREATE]
  variables:
    - name: field
      expression: "request.resource.resource == 'accessrequests' ? 'requester' : 'reviewer'"
    - name: stamp
      expression: dyn(object.spec)[?variables.field].orValue({})
    - name: age
      expression: timestamp(object.metadata.creationTimestamp) - timestamp(variables.stamp.time)
    - name: isOwn
      expression: >-
        variables.stamp.?name.orValue('') == request.userInfo.username &&
        variables.stamp.?groups.orValue([]) == request.userInfo.?groups.orValue([]) &&
        variables.age <= duration('60s') && variables.age >= duration('-60s')
    # An old stamp grants nothing, and whoever may write a request's status could rewrite the record anyway.
    - name: isRestored
      expression: >-
        variables.age > duration('60s') &&
        authorizer.group('rolegate.dev').resource('accessrequests').subresource('status').namespace(request.namespace).check('patch').allowed()
  validations:
    - expression: has(variables.stamp.time) && (variables.isOwn || variables.isRestored)
      reason: Forbidden
      messageExpression: >-
        'spec.' + variables.field + ' must be the caller, with the groups and the time of this call. Leave it out, and ' +
        'Rolegate\'s mutating webhook fills it in. If you did, that webhook is missing, or its clock is over a minute off'
---
# Source: rolegate/templates/stamp-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolegate-stamps
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    argocd.argoproj.io/compare-options: IgnoreExtraneous
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  policyName: rolegate-stamps
  validationActions: [Deny]
