# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: clusterauthzroles.openchoreo.dev
spec:
  group: openchoreo.dev
  scope: Cluster
  names:
    kind: ClusterAuthzRole
    listKind: ClusterAuthzRoleList
    plural: clusterauthzroles
    singular: clusterauthzrole
    shortNames:
      - car
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      additionalPrinterColumns:
        - name: Description
          type: string
          jsonPath: .spec.description
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: A set of OpenChoreo actions that any binding may refer to.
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
                actions:
                  description: At least one of "*", "<resource>:*" and "<resource>:<verb>".
                  type: array
                  items:
                    type: string
                description:
                  description: What the role is for.
                  type: string
              description: What the role allows.
