# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accesspolicies.rolegate.dev
spec:
  group: rolegate.dev
  scope: Namespaced
  names:
    kind: AccessPolicy
    listKind: AccessPolicyList
    plural: accesspolicies
    singular: accesspolicy
    shortNames:
      - apol
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Team Role
          type: string
          jsonPath: .spec.teamRoleRef
        - name: Eligible
          type: string
          jsonPath: .spec.eligibleTeams
        - name: Approvers
          type: string
          jsonPath: .spec.approverTeams
        - name: Approvals
          type: string
          jsonPath: .spec.approvals
        - name: Max Duration
          type: string
          jsonPath: .spec.maxDuration
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Says who may ask for a TeamRole for a limited time, on which Clusters, and who must approve.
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
                  description: The TeamRole that may be asked for, in the same namespace.
                  type: string
                clusterSelector:
                  description: "Where it may be asked for: exactly one of clusterName and labelSelector."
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
                namespaces:
                  description: If given, only these namespaces, or those that match a pattern such as shop-*, and never the whole cluster.
                  type: array
                  items:
                    type: string
                eligibleTeams:
                  description: The Teams whose members may ask.
                  type: array
                  items:
                    type: string
                approverTeams:
                  description: The Teams whose members may approve, deny and end requests.
                  type: array
                  items:
                    type: string
                approvals:
                  description: How many people must approve. Required; with 0, access starts at once.
                  type: integer
                maxDuration:
                  description: The longest time that may be asked for, such as 4h. Required.
                  type: string
                usernamePrefix:
                  description: For members that know users under another prefix than the hub does.
                  type: object
                  properties:
                    hub:
                      description: What the requester's name starts with on the hub. It is removed.
                      type: string
                    member:
                      description: What is put before the rest, to give the name on the members.
                      type: string
              description: What may be asked for, by whom, and who decides.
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
              description: What the controllers found. Fields of other controllers are kept.
              x-kubernetes-preserve-unknown-fields: true
