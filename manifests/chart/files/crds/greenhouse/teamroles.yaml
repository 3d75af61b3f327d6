# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: teamroles.greenhouse.sap
spec:
  group: greenhouse.sap
  scope: Namespaced
  names:
    kind: TeamRole
    listKind: TeamRoleList
    plural: teamroles
    singular: teamrole
    shortNames:
      - tr
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Aggregates
          type: string
          jsonPath: .spec.aggregationRule.clusterRoleSelectors[0].matchLabels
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
          description: A set of permissions. It becomes a ClusterRole on each Cluster where a TeamRoleBinding grants it, or names one that is there.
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
                rules:
                  description: The permissions. Not together with aggregationRule.
                  type: array
                  items:
                    type: object
                    properties:
                      apiGroups:
                        description: API groups of the resources. "" is the core group, "*" is every group.
                        type: array
                        items:
                          type: string
                      resources:
                        description: Resources such as "pods" or "pods/log". "*" is every resource.
                        type: array
                        items:
                          type: string
                      resourceNames:
                        description: Limits the rule to objects with these names.
                        type: array
                        items:
                          type: string
                      nonResourceURLs:
                        description: Paths such as "/healthz", in place of resources. A final "*" matches any rest.
                        type: array
                        items:
                          type: string
                      verbs:
                        description: Verbs such as "get". "*" is every verb.
                        type: array
                        items:
                          type: string
                aggregationRule:
                  description: Takes the permissions from other ClusterRoles.
                  type: object
                  properties:
                    clusterRoleSelectors:
                      description: The role has the rules of every ClusterRole that any of these selects.
                      type: array
                      items:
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
                labels:
                  description: Labels of the ClusterRole, for aggregation.
                  type: object
                  additionalProperties:
                    type: string
                clusterRoleRef:
                  description: A ClusterRole that is already on the members. Not together with another field; cannot change.
                  type: string
              description: The permissions, or where to take them from.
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
