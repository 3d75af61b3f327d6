# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: authzrolebindings.openchoreo.dev
spec:
  group: openchoreo.dev
  scope: Namespaced
  names:
    kind: AuthzRoleBinding
    listKind: AuthzRoleBindingList
    plural: authzrolebindings
    singular: authzrolebinding
    shortNames:
      - arb
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      additionalPrinterColumns:
        - name: Effect
          type: string
          jsonPath: .spec.effect
        - name: Claim
          type: string
          jsonPath: .spec.entitlement.claim
        - name: Value
          type: string
          jsonPath: .spec.entitlement.value
        - name: Role
          type: string
          jsonPath: .spec.roleMappings[0].roleRef.name
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Allows or denies OpenChoreo roles to the holders of a claim, within its own namespace.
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
                entitlement:
                  description: Whom the binding is about.
                  type: object
                  properties:
                    claim:
                      description: A JWT claim, such as groups or sub.
                      type: string
                    value:
                      description: The value that it must have.
                      type: string
                roleMappings:
                  description: At least one role, each with its own scope.
                  type: array
                  items:
                    type: object
                    properties:
                      roleRef:
                        description: The role whose actions are allowed or denied.
                        type: object
                        properties:
                          kind:
                            description: AuthzRole or ClusterAuthzRole.
                            type: string
                          name:
                            description: The name of the role.
                            type: string
                      scope:
                        description: Narrows the mapping. A level that is left out means all of it.
                        type: object
                        properties:
                          project:
                            description: Only this project.
                            type: string
                          component:
                            description: Only this component of the project. Not together with resource.
                            type: string
                          resource:
                            description: Only this resource of the project. Not together with component.
                            type: string
                      conditions:
                        description: Of those that cover an action, one must be true.
                        type: array
                        items:
                          type: object
                          properties:
                            actions:
                              description: The actions that the expression gates. They must share an attribute.
                              type: array
                              items:
                                type: string
                            expression:
                              description: A boolean CEL expression over attributes such as resource.environment.
                              type: string
                effect:
                  description: allow (the default) or deny. Any deny wins over every allow.
                  type: string
              description: Who is allowed or denied what, and where.
