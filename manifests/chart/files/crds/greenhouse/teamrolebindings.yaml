# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: teamrolebindings.greenhouse.sap
spec:
  group: greenhouse.sap
  scope: Namespaced
  names:
    kind: TeamRoleBinding
    listKind: TeamRoleBindingList
    plural: teamrolebindings
    singular: teamrolebinding
    shortNames:
      - trb
    categories:
      - rolegate
  versions:
    - name: v1alpha2
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Team Role
          type: string
          jsonPath: .spec.teamRoleRef
        - name: Teams
          type: string
          jsonPath: .spec.teamRefs
        - name: Ready
          type: string
          jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Grants a TeamRole to Teams and users, on some Clusters and optionally only in some namespaces.
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              properties:
                teamRoleRef:
                  description: The TeamRole to grant, in the same namespace. Required; cannot change.
                  type: string
                teamRef:
                  description: "Deprecated: use teamRefs. It is appended to teamRefs and removed."
                  type: string
                clusterSelector:
                  description: "Where to grant the role: exactly one of clusterName and labelSelector."
                  type: object
                  properties:
                    clusterName:
                      description: Selects the one Cluster with this name.
                      type: string
                    labelSelector:
                      description: Selects the Clusters with these labels.
                      type: object
                      properties:
                        matchLabels:
                          description: Labels that must all be present.
                          type: object
                          additionalProperties:
                            type: string
                        matchExpressions:
                          description: Requirements that must all hold.
                          type: array
                          items:
                            type: object
                            properties:
                              key:
                                description: The label key.
                                type: string
                              operator:
                                description: In, NotIn, Exists or DoesNotExist.
                                type: string
                              values:
                                description: At least one for In and NotIn; none for the other operators.
                                type: array
                                items:
                                  type: string
                      x-kubernetes-map-type: atomic
                teamRefs:
                  description: The Teams whose identity provider groups get the role.
                  type: array
                  items:
                    type: string
                usernames:
                  description: Single users who get the role.
                  type: array
                  items:
                    type: string
                namespaces:
                  description: Limits the grant to these namespaces, or patterns such as shop-*. With none it is cluster-wide. That choice cannot change.
                  type: array
                  items:
                    type: string
                createNamespaces:
                  description: Creates listed namespaces that are missing, but none for a pattern. None is ever deleted.
                  type: boolean
              description: Who gets which role, and where.
            status:
              type: object
              properties:
                conditions:
                  description: The current conditions.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: What the condition is about.
                      status:
                        type: string
                        description: True, False or Unknown.
                      reason:
                        description: The cause, as one word for programs.
                        type: string
                      message:
                        description: The cause, for people.
                        type: string
                      observedGeneration:
                        description: The generation that this describes.
                        type: integer
                      lastTransitionTime:
                        description: When the status last changed.
                        format: date-time
                        type: string
                    required:
                      - type
                      - status
                observedGeneration:
                  description: The generation that this describes.
                  type: integer
                statusConditions:
                  description: Holds the conditions.
                  type: object
                  properties:
                    conditions:
                      description: The current conditions.
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - type
                      type: array
                      items:
                        type: object
                        properties:
                          type:
                            type: string
                            description: What the condition is about.
                          status:
                            type: string
                            description: True, False or Unknown.
                          reason:
                            description: The cause, as one word for programs.
                            type: string
                          message:
                            description: The cause, for people.
                            type: string
                          observedGeneration:
                            description: The generation that this describes.
                            type: integer
                          lastTransitionTime:
                            description: When the status last changed.
                            format: date-time
                            type: string
                        required:
                          - type
                          - status
                clusters:
                  description: Each selected Cluster, and each that still has to be cleaned.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - clusterName
                  type: array
                  items:
                    type: object
                    properties:
                      clusterName:
                        type: string
                        description: The Cluster.
                      condition:
                        description: RBACReady, for this Cluster alone.
                        type: object
                        properties:
                          type:
                            type: string
                            description: What the condition is about.
                          status:
                            type: string
                            description: True, False or Unknown.
                          reason:
                            description: The cause, as one word for programs.
                            type: string
                          message:
                            description: The cause, for people.
                            type: string
                          observedGeneration:
                            description: The generation that this describes.
                            type: integer
                          lastTransitionTime:
                            description: When the status last changed.
                            format: date-time
                            type: string
                        required:
                          - type
                          - status
                    required:
                      - clusterName
                pendingRevocations:
                  description: The Clusters on which access that the hub has withdrawn is still there.
                  type: array
                  items:
                    type: object
                    properties:
                      clusterName:
                        type: string
                        description: The Cluster.
                      reason:
                        type: string
                        description: RevocationFailed, or RestoreGrace if the access is kept in case of a restore.
                    required:
                      - clusterName
                      - reason
                observedSources:
                  description: A hash of the versions of the binding, its TeamRole and its Teams that this status describes.
                  type: string
              description: Whether the RBAC is in place.
    - name: v1alpha1
      served: true
      storage: false
      deprecated: true
      deprecationWarning: TeamRoleBinding v1alpha1 is deprecated; "rolegate check --fix" migrates manifests
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Team Role
          type: string
          jsonPath: .spec.roleRef
        - name: Team
          type: string
          jsonPath: .spec.teamRef
        - name: Ready
          type: string
          jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.statusConditions.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: "Grants a TeamRole to Teams and users, on some Clusters and optionally only in some namespaces. Deprecated: use v1alpha2."
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              properties:
                roleRef:
                  description: The TeamRole to grant, in the same namespace. Required; cannot change.
                  type: string
                teamRoleRef:
                  description: Another spelling of roleRef.
                  type: string
                teamRef:
                  description: The Team that gets the role. Cannot change through this version.
                  type: string
                clusterName:
                  description: Selects the one Cluster with this name.
                  type: string
                clusterSelector:
                  description: Selects the Clusters with these labels.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that must all be present.
                      type: object
                      additionalProperties:
                        type: string
                    matchExpressions:
                      description: Requirements that must all hold.
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            description: The label key.
                            type: string
                          operator:
                            description: In, NotIn, Exists or DoesNotExist.
                            type: string
                          values:
                            description: At least one for In and NotIn; none for the other operators.
                            type: array
                            items:
                              type: string
                  x-kubernetes-map-type: atomic
                teamRefs:
                  description: The Teams whose identity provider groups get the role.
                  type: array
                  items:
                    type: string
                usernames:
                  description: Single users who get the role.
                  type: array
                  items:
                    type: string
                namespaces:
                  description: Limits the grant to these namespaces, or patterns such as shop-*. With none it is cluster-wide. That choice cannot change.
                  type: array
                  items:
                    type: string
                createNamespaces:
                  description: Creates listed namespaces that are missing, but none for a pattern. None is ever deleted.
                  type: boolean
              description: "Who gets which role, and where: give exactly one of clusterName and clusterSelector."
            status:
              type: object
              properties:
                conditions:
                  description: The current conditions.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: What the condition is about.
                      status:
                        type: string
                        description: True, False or Unknown.
                      reason:
                        description: The cause, as one word for programs.
                        type: string
                      message:
                        description: The cause, for people.
                        type: string
                      observedGeneration:
                        description: The generation that this describes.
                        type: integer
                      lastTransitionTime:
                        description: When the status last changed.
                        format: date-time
                        type: string
                    required:
                      - type
                      - status
                observedGeneration:
                  description: The generation that this describes.
                  type: integer
                statusConditions:
                  description: Holds the conditions.
                  type: object
                  properties:
                    conditions:
                      description: The current conditions.
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - type
                      type: array
                      items:
                        type: object
                        properties:
                          type:
                            type: string
                            description: What the condition is about.
                          status:
                            type: string
                            description: True, False or Unknown.
                          reason:
                            description: The cause, as one word for programs.
                            type: string
                          message:
                            description: The cause, for people.
                            type: string
                          observedGeneration:
                            description: The generation that this describes.
                            type: integer
                          lastTransitionTime:
                            description: When the status last changed.
                            format: date-time
                            type: string
                        required:
                          - type
                          - status
                clusters:
                  description: Each selected Cluster, and each that still has to be cleaned.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - clusterName
                  type: array
                  items:
                    type: object
                    properties:
                      clusterName:
                        type: string
                        description: The Cluster.
                      condition:
                        description: RBACReady, for this Cluster alone.
                        type: object
                        properties:
                          type:
                            type: string
                            description: What the condition is about.
                          status:
                            type: string
                            description: True, False or Unknown.
                          reason:
                            description: The cause, as one word for programs.
                            type: string
                          message:
                            description: The cause, for people.
                            type: string
                          observedGeneration:
                            description: The generation that this describes.
                            type: integer
                          lastTransitionTime:
                            description: When the status last changed.
                            format: date-time
                            type: string
                        required:
                          - type
                          - status
                    required:
                      - clusterName
                pendingRevocations:
                  description: The Clusters on which access that the hub has withdrawn is still there.
                  type: array
                  items:
                    type: object
                    properties:
                      clusterName:
                        type: string
                        description: The Cluster.
                      reason:
                        type: string
                        description: RevocationFailed, or RestoreGrace if the access is kept in case of a restore.
                    required:
                      - clusterName
                      - reason
                observedSources:
                  description: A hash of the versions of the binding, its TeamRole and its Teams that this status describes.
                  type: string
              description: Whether the RBAC is in place.
