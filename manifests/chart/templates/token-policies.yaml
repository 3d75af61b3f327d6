{{- /* Two ways to a ServiceAccount's token that RBAC alone cannot close. They hold without the webhooks. */}}
{{- $controllers := include "rolegate.controllers" . | splitList "," }}
{{- if has "team" $controllers }}
{{- $name := printf "%s-team-token" (include "rolegate.name" .) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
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
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
  paramRef:
    parameterNotFoundAction: Allow
    selector:
      matchLabels:
        rolegate.dev/controller: team
        {{- if not .Values.authorization.requireOrganizationGroup }}
        # The team controller sets this under --require-organization-group.
        rolegate.dev/organization-group: required
        {{- end }}
{{- end }}
{{- if has "project" $controllers }}
{{- $name := printf "%s-project-token-secret" (include "rolegate.name" .) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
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
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
