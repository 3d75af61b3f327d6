# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: guardrails.rolegate.dev
spec:
  group: rolegate.dev
  scope: Cluster
  names:
    kind: Guardrail
    listKind: GuardrailList
    plural: guardrails
    singular: guardrail
    shortNames:
      - grail
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Enforcement
          type: string
          jsonPath: .spec.enforcement
        - name: Violations
          type: string
          jsonPath: .status.violations
        - name: Checked
          type: string
          jsonPath: .status.conditions[?(@.type=="Checked")].status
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
          description: Forbids some access on some Clusters. An organization's administrators cannot lift it.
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
                enforcement:
                  description: Audit reports, Deny also lets nothing be added, and Revoke also takes away. Required.
                  type: string
                organizations:
                  description: The organizations in which it holds, or "*". This or clusterSelector is required.
                  type: array
                  items:
                    type: string
                clusterSelector:
                  description: "The Clusters on which it holds: clusterName or labelSelector."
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
                  description: The namespaces in which it holds, or patterns. A cluster-wide grant reaches them all.
                  type: array
                  items:
                    type: string
                forbid:
                  description: What nobody may hold there.
                  type: object
                  properties:
                    risks:
                      description: Risks, such as admin or read-secrets.
                      type: array
                      items:
                        type: string
                    rules:
                      description: Every permission that one of these rules describes.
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
                    handMade:
                      description: Bindings of users and groups that "rolegate import" would take.
                      type: boolean
                allowOnRequest:
                  description: Allows the forbidden access under an AccessPolicy with these terms, or with stricter ones.
                  type: object
                  properties:
                    maxDuration:
                      description: The longest maxDuration that the policy may have, such as 8h. Required.
                      type: string
                    approvals:
                      description: The fewest approvals that the policy may need. Required.
                      type: integer
                exceptions:
                  description: Who may hold the forbidden access all the same.
                  type: array
                  items:
                    type: object
                    properties:
                      subject:
                        description: Who is excepted. Required.
                        type: object
                        properties:
                          apiGroup:
                            description: rbac.authorization.k8s.io for a User or Group (the default); empty for a ServiceAccount.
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
                      reason:
                        description: Why. Required.
                        type: string
                      risks:
                        description: Only from the bans on these risks. admin covers all that its holder can do. Without it, from everything.
                        type: array
                        items:
                          type: string
                      clusters:
                        description: Only on these Clusters, each as ORGANIZATION/NAME or NAME.
                        type: array
                        items:
                          type: string
                      until:
                        description: When the exception runs out, as a date or an RFC 3339 time.
                        type: string
              description: What is forbidden, where, and how strictly.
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
                violations:
                  description: How many violations there are. The status of each Cluster has the first of its own.
                  type: integer
                organizations:
                  description: The same for each organization, since several processes may share a fleet.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: The organization.
                        type: string
                      observedGeneration:
                        description: The generation that this describes.
                        type: integer
                      violations:
                        description: How many violations its Clusters have.
                        type: integer
                      partlyChecked:
                        description: The first of its Clusters that could not be checked in full.
                        type: array
                        items:
                          type: string
              description: Ready means that the Guardrail is valid, and Checked that all of its Clusters were checked in full.
