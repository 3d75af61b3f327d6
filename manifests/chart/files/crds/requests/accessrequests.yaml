# Made by "npm run generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accessrequests.rolegate.dev
spec:
  group: rolegate.dev
  scope: Namespaced
  names:
    kind: AccessRequest
    listKind: AccessRequestList
    plural: accessrequests
    singular: accessrequest
    shortNames:
      - areq
    categories:
      - rolegate
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Requester
          type: string
          jsonPath: .spec.requester.name
        - name: Policy
          type: string
          jsonPath: .spec.policy
        - name: Clusters
          type: string
          jsonPath: .spec.clusters
        - name: Duration
          type: string
          jsonPath: .spec.duration
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Expires
          type: string
          jsonPath: .status.expiresAt
        - name: Namespaces
          type: string
          jsonPath: .spec.namespaces
          priority: 1
        - name: Reason
          type: string
          jsonPath: .spec.reason
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.message
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: Asks for the role of an AccessPolicy for a limited time. It never changes, and stays as the record.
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
                policy:
                  description: The AccessPolicy, in the same namespace.
                  type: string
                clusters:
                  description: The Clusters on which the role is needed.
                  type: array
                  items:
                    type: string
                namespaces:
                  description: The namespaces. With none, it is the whole cluster.
                  type: array
                  items:
                    type: string
                duration:
                  description: For how long, from the last approval, such as 30m.
                  type: string
                reason:
                  description: Why the access is needed. Everyone in the organization can read it.
                  type: string
                extends:
                  description: An active request for the same access, which ends once this one has taken over.
                  type: string
                requester:
                  description: Who asks. Rolegate fills it in.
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
                terms:
                  description: What the policy offered at that moment. Rolegate fills it in.
                  type: object
                  properties:
                    policyUID:
                      description: The UID of the policy. A later policy of the same name does not cover this request.
                      type: string
                    teamRoleRef:
                      description: The TeamRole that is asked for.
                      type: string
                    username:
                      description: The requester's name on the members.
                      type: string
              description: What is asked for, and why.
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
                phase:
                  description: Pending, Active, Denied, Ended or Expired. The last three are final.
                  type: string
                reason:
                  description: The cause of the phase, as one word for programs.
                  type: string
                message:
                  description: The cause of the phase, for people.
                  type: string
                approvals:
                  description: The approvals that counted.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: Who approved.
                        type: string
                      time:
                        description: When they did.
                        type: string
                lockedApprovals:
                  description: The approvals that an AccessLock has ended. They do not count again when it is removed.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        description: Who approved.
                        type: string
                      decision:
                        description: The UID of their decision.
                        type: string
                startedAt:
                  description: When the clock started, at the last approval.
                  type: string
                heldSince:
                  description: "For an extension: when the first of the requests that it extends started."
                  type: string
                expiresAt:
                  description: "When the time runs out: for the access, or before that for a decision."
                  type: string
                grantedAt:
                  description: When the access was first seen in place on a Cluster.
                  type: string
                endedAt:
                  description: When the phase became final.
                  type: string
                endedBy:
                  description: Who denied or ended the request.
                  type: string
                revokedAt:
                  description: When the access was seen to be gone from every Cluster.
                  type: string
                outlastingBindings:
                  description: The bindings that were made during the request, and that still named the requester when it had ended.
                  type: array
                  items:
                    type: object
                    properties:
                      cluster:
                        description: The Cluster.
                        type: string
                      kind:
                        description: RoleBinding or ClusterRoleBinding.
                        type: string
                      namespace:
                        description: The namespace of a RoleBinding.
                        type: string
                      name:
                        description: Its name.
                        type: string
                      role:
                        description: The name of its role.
                        type: string
                      group:
                        description: The requester's group, if the binding names only that.
                        type: string
                unannounced:
                  description: The changes of phase that have yet to be logged and sent to the receiver of notifications.
                  type: array
                  items:
                    type: object
                    properties:
                      phase:
                        description: The new phase.
                        type: string
                      reason:
                        description: Its reason.
                        type: string
                      message:
                        description: Its message.
                        type: string
              description: How the request stands. Ready means that the access is in place.
          required:
            - spec
          x-kubernetes-validations:
            - rule: self.spec == oldSelf.spec
              message: this is a record, and its spec never changes
            - rule: '!has(oldSelf.status) || !has(oldSelf.status.phase) || !(oldSelf.status.phase in ["Denied","Ended","Expired"]) || (has(self.status) && has(self.status.phase) && self.status.phase == oldSelf.status.phase)'
              message: status.phase is final
            - rule: "!has(oldSelf.status) || !has(oldSelf.status.startedAt) || !(true) || (has(self.status) && has(self.status.startedAt) && self.status.startedAt == oldSelf.status.startedAt)"
              message: status.startedAt is final
