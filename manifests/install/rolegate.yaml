# Made by "npm run generate". Do not edit.
---
# Source: rolegate/templates/deployment.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
  namespace: "rolegate-system"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/instance: rolegate
      app.kubernetes.io/name: rolegate
---
# Source: rolegate/templates/deployment.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
  namespace: "rolegate-system"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/instance: rolegate
      app.kubernetes.io/name: rolegate-controllers
---
# Source: rolegate/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
  namespace: "rolegate-system"
---
# Source: rolegate/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
  namespace: "rolegate-system"
---
# Source: rolegate/templates/project-roles.yaml
aggregationRule:
  clusterRoleSelectors:
  - matchLabels:
      rbac.gardener.cloud/aggregate-to-project-member: "true"
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: gardener.cloud:system:project-member
---
# Source: rolegate/templates/project-roles.yaml
aggregationRule:
  clusterRoleSelectors:
  - matchLabels:
      rbac.gardener.cloud/aggregate-to-project-viewer: "true"
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: gardener.cloud:system:project-viewer
---
# Source: rolegate/templates/project-roles.yaml
aggregationRule:
  clusterRoleSelectors:
  - matchLabels:
      rbac.gardener.cloud/aggregate-to-project-serviceaccountmanager: "true"
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: gardener.cloud:system:project-serviceaccountmanager
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
rules:
  # The escalation guards.
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list]
  # Every kind in the group can have an owner, and so can a ServiceAccount.
  - apiGroups: [greenhouse.sap]
    resources: ["*"]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [serviceaccounts]
    verbs: [get, list, watch]
  - apiGroups: [rolegate.dev]
    resources: [guardrails, accesslocks]
    verbs: [list, watch]
  - apiGroups: [core.gardener.cloud]
    resources: [projects]
    verbs: [list, watch]
  - apiGroups: [openchoreo.dev]
    resources: [authzroles, clusterauthzroles, authzrolebindings, clusterauthzrolebindings]
    verbs: [list, watch]
  - apiGroups: [rolegate.dev]
    resources: [accesspolicies, accessrequests, accessdecisions]
    verbs: [list, watch]
  # The CA bundle. Where the account runs no controllers, an admission policy confines the patches to it.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [rolegate]
    verbs: [get, list, watch, patch]
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [teamrolebindings.greenhouse.sap]
    verbs: [get, list, watch, patch]
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
rules:
  # Every kind in the group can have an owner, and so can a ServiceAccount.
  - apiGroups: [greenhouse.sap]
    resources: ["*"]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [serviceaccounts]
    verbs: [get, list, watch]
  - apiGroups: [rolegate.dev]
    resources: [guardrails, accesslocks]
    verbs: [list, watch]
  - apiGroups: [core.gardener.cloud]
    resources: [projects]
    verbs: [list, watch]
  - apiGroups: [openchoreo.dev]
    resources: [authzroles, clusterauthzroles, authzrolebindings, clusterauthzrolebindings]
    verbs: [list, watch]
  - apiGroups: [rolegate.dev]
    resources: [accesspolicies, accessrequests, accessdecisions]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # The teamrolebinding controller. It patches Clusters and Secrets for their finalizers, and reports violations.
  - apiGroups: [greenhouse.sap]
    resources: [teamrolebindings, teamrolebindings/status, teamroles/status, clusters, clusters/status]
    verbs: [patch]
  - apiGroups: [rolegate.dev]
    resources: [guardrails/status, accesslocks/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch, patch]
  # Access on request. Rolegate can create no request and no decision, and deletes them only after their retention.
  - apiGroups: [rolegate.dev]
    resources: [accesspolicies/status, accessrequests/status]
    verbs: [patch]
  - apiGroups: [rolegate.dev]
    resources: [accessrequests, accessdecisions]
    verbs: [delete]
  - apiGroups: [greenhouse.sap]
    resources: [teamrolebindings]
    verbs: [create, delete]
  # The cluster controller.
  - apiGroups: [greenhouse.sap]
    resources: [clusters/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch]
  # The team controller.
  - apiGroups: [greenhouse.sap]
    resources: [teams/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [serviceaccounts]
    verbs: [create, patch, delete]
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  # The organization controller.
  - apiGroups: [greenhouse.sap]
    resources: [organizations, organizations/status]
    verbs: [patch]
  - apiGroups: [greenhouse.sap]
    resources: [teamroles, teams]
    verbs: [create, patch, delete]
  # The project controller.
  - apiGroups: [core.gardener.cloud]
    resources: [projects, projects/status]
    verbs: [patch]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterroles]
    verbs: [list, watch, create, patch, delete, bind, escalate]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterrolebindings, rolebindings]
    verbs: [list, watch, create, patch, delete]
  # Roles for Teams and Organizations.
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles]
    verbs: [list, watch, create, patch, delete, bind, escalate]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [rolebindings]
    verbs: [list, watch, create, patch, delete]
  # Namespaces for Projects and Organizations. None is ever deleted.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch, create, patch]
  # A successor gets its namespace back only if the shipped policy was there to ask its creator.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingadmissionpolicybindings]
    verbs: [list]
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: rolegate
subjects:
  - kind: ServiceAccount
    name: rolegate
    namespace: "rolegate-system"
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: rolegate-controllers
subjects:
  - kind: ServiceAccount
    name: rolegate-controllers
    namespace: "rolegate-system"
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
  namespace: "rolegate-system"
rules:
  # RBAC cannot limit create to one name, so the same policy does.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [rolegate-certificates]
    verbs: [get, list, watch, patch]
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
  namespace: "rolegate-system"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, patch]
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
  namespace: "rolegate-system"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: rolegate
subjects:
  - kind: ServiceAccount
    name: rolegate
    namespace: "rolegate-system"
---
# Source: rolegate/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
  namespace: "rolegate-system"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: rolegate-controllers
subjects:
  - kind: ServiceAccount
    name: rolegate-controllers
    namespace: "rolegate-system"
---
# Source: rolegate/templates/service.yaml
apiVersion: v1
kind: Service
metadata:
  name: rolegate
  namespace: "rolegate-system"
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
    # So that both Deployments are scraped as one job.
    rolegate.dev/job: "rolegate"
spec:
  selector:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
  ports:
    - {name: https, port: 443, targetPort: https}
    - {name: health, port: 8081, targetPort: health}
---
# Source: rolegate/templates/service.yaml
apiVersion: v1
kind: Service
metadata:
  name: rolegate-controllers
  namespace: "rolegate-system"
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
    # So that both Deployments are scraped as one job.
    rolegate.dev/job: "rolegate"
spec:
  selector:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
  ports:
    - {name: health, port: 8081, targetPort: health}
---
# Source: rolegate/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate
  namespace: "rolegate-system"
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/instance: rolegate
      app.kubernetes.io/name: rolegate
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: rolegate
        app.kubernetes.io/name: rolegate
    spec:
      serviceAccountName: rolegate
      # Service links would set ROLEGATE_* variables, which are also flags.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsGroup: 1000
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/instance: rolegate
              app.kubernetes.io/name: rolegate
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/instance: rolegate
              app.kubernetes.io/name: rolegate
      containers:
        - name: rolegate
          image: "rolegate:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - serve
            - --in-cluster
            - "--host=0.0.0.0"
            - --health-port=8081
            - --log-level=info
            - --systems=greenhouse,gardener,openchoreo
            - --port=8443
            - --enforcement=deny
            - --drain=5s
            - --cert-secret=rolegate-certificates
            - --cert-hosts=rolegate.rolegate-system.svc
            - --webhook-configuration=rolegate
          ports:
            - name: https
              containerPort: 8443
            - name: health
              containerPort: 8081
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 100m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
---
# Source: rolegate/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rolegate-controllers
  labels:
    app.kubernetes.io/instance: rolegate
    app.kubernetes.io/name: rolegate-controllers
  namespace: "rolegate-system"
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/instance: rolegate
      app.kubernetes.io/name: rolegate-controllers
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: rolegate
        app.kubernetes.io/name: rolegate-controllers
    spec:
      serviceAccountName: rolegate-controllers
      # Service links would set ROLEGATE_* variables, which are also flags.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsGroup: 1000
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/instance: rolegate
              app.kubernetes.io/name: rolegate-controllers
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/instance: rolegate
              app.kubernetes.io/name: rolegate-controllers
      containers:
        - name: rolegate
          image: "rolegate:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - reconcile
            - --in-cluster
            - "--host=0.0.0.0"
            - --health-port=8081
            - --log-level=info
            - --systems=greenhouse,gardener,openchoreo
            - --request-retention=400d
            - --controllers=cluster,organization,project,team,teamrolebinding
            - --revoke-timeout=5m
            - --restore-grace=5m
          ports:
            - name: health
              containerPort: 8081
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 100m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
---
# Source: rolegate/templates/webhooks.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
webhooks:
  - name: mutate.rolegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: 10
    clientConfig:
      service:
        name: rolegate
        namespace: "rolegate-system"
        path: /mutate
        port: 443
    matchConditions:
      # A v1alpha2 binding is mutated only for a teamRef, or for a blank or repeated team. A long list is not searched.
      - name: may-need-a-patch
        expression: >-
          object.apiVersion != 'greenhouse.sap/v1alpha2' ||
          has(object.spec) && type(object.spec) == map && (
            has(object.spec.teamRef) ||
            has(object.spec.teamRefs) && type(object.spec.teamRefs) == list && (
              size(object.spec.teamRefs) > 20 ||
              object.spec.teamRefs.exists(team,
                type(team) != string || !team.matches('^[a-z0-9]') ||
                !object.spec.teamRefs.exists_one(other, other == team))))
    rules:
      - apiGroups: [greenhouse.sap]
        apiVersions: [v1alpha1, v1alpha2]
        resources: [teamrolebindings]
        operations: [CREATE, UPDATE]
      - apiGroups: [core.gardener.cloud]
        apiVersions: [v1beta1]
        resources: [projects]
        operations: [CREATE, UPDATE]
      - apiGroups: [openchoreo.dev]
        apiVersions: [v1alpha1]
        resources: [authzrolebindings, clusterauthzrolebindings]
        operations: [CREATE, UPDATE]
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accessrequests, accessdecisions]
        operations: [CREATE]
---
# Source: rolegate/templates/webhooks.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: rolegate
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
webhooks:
  - name: validate.rolegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Fail
    timeoutSeconds: 10
    clientConfig:
      service:
        name: rolegate
        namespace: "rolegate-system"
        path: /validate
        port: 443
    rules:
      - apiGroups: [greenhouse.sap]
        apiVersions: [v1alpha1, v1alpha2]
        resources: [teamrolebindings]
        operations: [CREATE, UPDATE]
      - apiGroups: [greenhouse.sap]
        apiVersions: [v1alpha1]
        resources: [teams, clusters]
        operations: [CREATE, UPDATE]
      - apiGroups: [greenhouse.sap]
        apiVersions: [v1alpha1]
        resources: [teamroles, organizations]
        operations: [CREATE, UPDATE, DELETE]
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [guardrails]
        operations: [CREATE, UPDATE]
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accesslocks]
        operations: [CREATE, UPDATE, DELETE]
      - apiGroups: [core.gardener.cloud]
        apiVersions: [v1beta1]
        resources: [projects]
        operations: [CREATE, UPDATE]
      - apiGroups: [openchoreo.dev]
        apiVersions: [v1alpha1]
        resources: [authzrolebindings, clusterauthzrolebindings]
        operations: [CREATE, UPDATE]
      - apiGroups: [openchoreo.dev]
        apiVersions: [v1alpha1]
        resources: [authzroles, clusterauthzroles]
        operations: [CREATE, UPDATE, DELETE]
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accesspolicies, accessrequests]
        operations: [CREATE, UPDATE]
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accessdecisions]
        operations: [CREATE, UPDATE, DELETE]
  # This one only warns. Deleting a request takes its access away, so that must work while Rolegate is down.
  - name: warn.rolegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 2
    clientConfig:
      service:
        name: rolegate
        namespace: "rolegate-system"
        path: /validate
        port: 443
    matchConditions:
      - name: has-ended
        expression: has(oldObject.status) && has(oldObject.status.endedAt)
    rules:
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accessrequests]
        operations: [DELETE]
---
# Source: rolegate/templates/certificate-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolegate-certificates
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [admissionregistration.k8s.io]
        apiVersions: ["*"]
        resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
        resourceNames: [rolegate]
        operations: [UPDATE]
      - apiGroups: [apiextensions.k8s.io]
        apiVersions: ["*"]
        resources: [customresourcedefinitions]
        resourceNames: [teamrolebindings.greenhouse.sap]
        operations: [UPDATE]
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [secrets]
        operations: [CREATE]
    namespaceSelector:
      matchLabels:
        kubernetes.io/metadata.name: "rolegate-system"
  matchConditions:
    - name: is-the-webhook
      expression: request.userInfo.username == 'system:serviceaccount:rolegate-system:rolegate'
  variables:
    # Each webhook as it will be, and as it was.
    - name: hooks
      expression: >-
        has(dyn(object).webhooks)
          ? dyn(object).webhooks.map(hook, [hook, dyn(oldObject).webhooks.filter(old, old.name == hook.name)[0]])
          : has(dyn(object).spec) && has(dyn(object).spec.conversion.webhook)
            ? [[dyn(object).spec.conversion.webhook, dyn(oldObject).spec.conversion.webhook]]
            : []
    # Each step is a map as it will be, the same map as it was, and the keys that may differ.
    - name: steps
      expression: >-
        [[dyn(object.metadata), dyn(oldObject.metadata), dyn(['generation', 'managedFields', 'resourceVersion'])]] +
        (has(dyn(object).spec) ? [
          [dyn(object).spec, dyn(oldObject).spec, dyn(['conversion'])],
          [dyn(object).spec.conversion, dyn(oldObject).spec.conversion, dyn(['webhook'])]
        ] : []) +
        variables.hooks.map(pair, [pair[0], pair[1], dyn(['clientConfig'])]) +
        variables.hooks.map(pair, [pair[0].clientConfig, pair[1].clientConfig, dyn(['caBundle'])])
  validations:
    - expression: >-
        request.operation != 'CREATE' ||
        object.metadata.name == 'rolegate-certificates' && dyn(object).type == 'kubernetes.io/tls'
      reason: Forbidden
      message: the webhook's account may create no Secret but its own certificates
    - expression: >-
        request.operation != 'UPDATE' ||
        dyn(object).?webhooks.orValue([]).map(hook, hook.name) == dyn(oldObject).?webhooks.orValue([]).map(hook, hook.name) &&
        variables.steps.all(step,
          step[0].all(key, key in step[2] || key in step[1] && step[0][key] == step[1][key]) &&
          step[1].all(key, key in step[2] || key in step[0]))
      reason: Forbidden
      message: the webhook's account may change nothing here but the CA bundle
---
# Source: rolegate/templates/successor-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolegate-organization-successor
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  failurePolicy: Fail
  paramKind: {apiVersion: v1, kind: Namespace}
  matchConstraints:
    resourceRules:
      - apiGroups: [greenhouse.sap]
        apiVersions: ["*"]
        resources: [organizations]
        operations: [CREATE]
  variables:
    - name: labels
      expression: params.metadata.labels
    - name: succeeds
      expression: variables.labels['rolegate.dev/released-by-organization'] == object.metadata.name
    - name: claims
      expression: params.metadata.name == object.metadata.name
    - name: isHandedOver
      expression: variables.labels[?'greenhouse.sap/organization'].orValue('') == object.metadata.name
  validations:
    - expression: >-
        !variables.succeeds || !variables.claims || variables.isHandedOver ||
        authorizer.group('').resource('namespaces').namespace(params.metadata.name).name(params.metadata.name).check('patch').allowed()
      reason: Forbidden
      messageExpression: >-
        'taking back the namespace of an earlier Organization of this name, which may still hold its Secrets, needs the permission "patch" on namespaces "'
        + params.metadata.name + '"; ask someone who has it'
---
# Source: rolegate/templates/successor-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolegate-project-successor
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  failurePolicy: Fail
  paramKind: {apiVersion: v1, kind: Namespace}
  matchConstraints:
    resourceRules:
      - apiGroups: [core.gardener.cloud]
        apiVersions: ["*"]
        resources: [projects]
        operations: [CREATE, UPDATE]
  variables:
    - name: labels
      expression: params.metadata.labels
    - name: succeeds
      expression: variables.labels['rolegate.dev/released-by-project'] == object.metadata.name
    - name: wanted
      expression: object.?spec[?'namespace'].orValue('')
    - name: claims
      expression: >-
        (variables.wanted == '' || variables.wanted == params.metadata.name) &&
        (oldObject == null || oldObject.?spec[?'namespace'].orValue('') != variables.wanted)
    - name: isHandedOver
      expression: >-
        variables.labels[?'gardener.cloud/role'].orValue('') == 'project' &&
        variables.labels[?'project.gardener.cloud/name'].orValue('') == object.metadata.name
  validations:
    - expression: >-
        !variables.succeeds || !variables.claims || variables.isHandedOver ||
        authorizer.group('').resource('namespaces').namespace(params.metadata.name).name(params.metadata.name).check('patch').allowed()
      reason: Forbidden
      messageExpression: >-
        'taking back the namespace of an earlier Project of this name, which may still hold its Secrets, needs the permission "patch" on namespaces "'
        + params.metadata.name + '"; ask someone who has it'
---
# Source: rolegate/templates/token-policies.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolegate-team-token
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  failurePolicy: Fail
  paramKind: {apiVersion: rbac.authorization.k8s.io/v1, kind: Role}
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [serviceaccounts/token]
        operations: [CREATE]
  variables:
    - name: team
      expression: params.metadata.labels[?'rolegate.dev/owner'].orValue('')
    - name: groups
      expression: request.userInfo.?groups.orValue([])
  validations:
    - expression: >-
        request.name != variables.team + '-sa' || !('support-group:' + variables.team in variables.groups) ||
        'organization:' + request.namespace in variables.groups ||
        authorizer.group('').resource('serviceaccounts').subresource('token').namespace(request.namespace).check('create').allowed()
      reason: Forbidden
      messageExpression: >-
        'the claim support-group:' + variables.team + ' counts only together with the group organization:' + request.namespace
---
# Source: rolegate/templates/token-policies.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: rolegate-project-token-secret
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  failurePolicy: Fail
  matchConstraints:
    namespaceSelector:
      matchLabels:
        gardener.cloud/role: project
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [secrets]
        operations: [CREATE, UPDATE]
  matchConditions:
    - name: is-token
      expression: object.?type.orValue('') == 'kubernetes.io/service-account-token'
  variables:
    - name: account
      expression: object.metadata.?annotations[?'kubernetes.io/service-account.name'].orValue('')
    - name: isUnchanged
      expression: >-
        oldObject != null &&
        oldObject.metadata.?annotations[?'kubernetes.io/service-account.name'].orValue('') == variables.account
  validations:
    - expression: >-
        variables.isUnchanged ||
        authorizer.group('').resource('serviceaccounts').subresource('token').namespace(request.namespace).name(variables.account).check('create').allowed()
      reason: Forbidden
      messageExpression: >-
        'a token Secret for ServiceAccount "' + variables.account +
        '" needs the permission "create" on its serviceaccounts/token, as the role serviceaccountmanager has; ask someone who has it'
---
# Source: rolegate/templates/certificate-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolegate-certificates
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  policyName: rolegate-certificates
  validationActions: [Deny]
---
# Source: rolegate/templates/successor-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolegate-organization-successor
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
    rolegate.dev/guards: organization-successor
spec:
  policyName: rolegate-organization-successor
  validationActions: [Deny]
  paramRef:
    parameterNotFoundAction: Allow
    selector:
      matchExpressions:
        - {key: rolegate.dev/released-by-organization, operator: Exists}
---
# Source: rolegate/templates/successor-policy.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolegate-project-successor
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
    rolegate.dev/guards: project-successor
spec:
  policyName: rolegate-project-successor
  validationActions: [Deny]
  paramRef:
    parameterNotFoundAction: Allow
    selector:
      matchExpressions:
        - {key: rolegate.dev/released-by-project, operator: Exists}
---
# Source: rolegate/templates/token-policies.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolegate-team-token
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  policyName: rolegate-team-token
  validationActions: [Deny]
  paramRef:
    parameterNotFoundAction: Allow
    selector:
      matchLabels:
        rolegate.dev/controller: team
        # The team controller sets this under --require-organization-group.
        rolegate.dev/organization-group: required
---
# Source: rolegate/templates/token-policies.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: rolegate-project-token-secret
  labels:
    app.kubernetes.io/name: rolegate
    app.kubernetes.io/instance: "rolegate"
spec:
  policyName: rolegate-project-token-secret
  validationActions: [Deny]
