# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accesslocks.rolegate.dev
spec:
  group: rolegate.dev
  scope: Namespaced
  names:
    kind: AccessLock
    listKind: AccessLockList
    plural: accesslocks
    singular: accesslock
    shortNames:
      - alock
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Usernames
          type: string
          jsonPath: .spec.usernames
        - name: Until
          type: string
          jsonPath: .spec.until
        - name: Reason
          type: string
          jsonPath: .spec.reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Takes from some users all that Rolegate gives them by name in one organization, and lets them gain nothing.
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
                usernames:
                  description: The users, as the hub or the members know them. Required.
                  type: array
                  items:
                    type: string
                reason:
                  description: Why they are locked. Only the organization's administrators read it.
                  type: string
                until:
                  description: When the lock runs out, as a date or an RFC 3339 time.
                  type: string
              description: Who is locked, why, and for how long.
            status:
              type: object
              properties:
                spellings:
                  description: The names that are locked too, because of a policy's usernamePrefix. They stay when that policy goes.
                  type: array
                  items:
                    type: object
                    properties:
                      username:
                        type: string
                        description: One of spec.usernames, in lower case.
                      names:
                        type: array
                        items:
                          type: string
                        description: The other names that the same person has, or had, under some policy.
                    required:
                      - username
                      - names
              description: What the controllers have recorded.
