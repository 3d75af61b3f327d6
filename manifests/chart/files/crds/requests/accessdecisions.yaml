# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accessdecisions.rolegate.dev
spec:
  group: rolegate.dev
  scope: Namespaced
  names:
    kind: AccessDecision
    listKind: AccessDecisionList
    plural: accessdecisions
    singular: accessdecision
    shortNames:
      - adec
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      additionalPrinterColumns:
        - name: Request
          type: string
          jsonPath: .spec.request
        - name: Verdict
          type: string
          jsonPath: .spec.verdict
        - name: Reviewer
          type: string
          jsonPath: .spec.reviewer.name
        - name: Comment
          type: string
          jsonPath: .spec.comment
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Approves, denies or ends an AccessRequest. It never changes, and stays as the record.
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
                request:
                  description: The AccessRequest, in the same namespace.
                  type: string
                verdict:
                  description: approve, deny or end.
                  type: string
                comment:
                  description: A remark for the record.
                  type: string
                reviewer:
                  description: Who decides. Rolegate fills it in.
                  type: object
                  properties:
                    name:
                      description: The user name on the hub.
                      type: string
                    groups:
                      description: The groups that the user had then.
                      type: array
                      items:
                        type: string
                    time:
                      description: When the user sent this object.
                      type: string
                requestUID:
                  description: The UID of the request. Rolegate fills it in if it is left out.
                  type: string
              description: What is decided, about which request.
          required:
            - spec
          x-kubernetes-validations:
            - rule: self.spec == oldSelf.spec
              message: this is a record, and its spec never changes
