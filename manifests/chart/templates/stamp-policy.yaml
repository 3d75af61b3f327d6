{{- /*
The controller trusts a stamp because this was there when it was written, with or without the webhooks. So it is kept
for as long as the CRDs are: a stamp that was forged between an uninstall and the next install would count otherwise.
*/}}
{{- if and .Values.webhooks.enabled (include "rolegate.takesRequests" .) }}
{{- $name := printf "%s-stamps" (include "rolegate.name" .) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
  annotations:
    {{- include "rolegate.keep" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [rolegate.dev]
        apiVersions: ["*"]
        resources: [accessrequests, accessdecisions]
        operations: [CREATE]
  variables:
    - name: field
      expression: "request.resource.resource == 'accessrequests' ? 'requester' : 'reviewer'"
    - name: stamp
      expression: dyn(object.spec)[?variables.field].orValue({})
    - name: age
      expression: timestamp(object.metadata.creationTimestamp) - timestamp(variables.stamp.time)
    - name: isOwn
      expression: >-
        variables.stamp.?name.orValue('') == request.userInfo.username &&
        variables.stamp.?groups.orValue([]) == request.userInfo.?groups.orValue([]) &&
        variables.age <= duration('60s') && variables.age >= duration('-60s')
    # An old stamp grants nothing, and whoever may write a request's status could rewrite the record anyway.
    - name: isRestored
      expression: >-
        variables.age > duration('60s') &&
        authorizer.group('rolegate.dev').resource('accessrequests').subresource('status').namespace(request.namespace).check('patch').allowed()
  validations:
    - expression: has(variables.stamp.time) && (variables.isOwn || variables.isRestored)
      reason: Forbidden
      messageExpression: >-
        'spec.' + variables.field + ' must be the caller, with the groups and the time of this call. Leave it out, and ' +
        'Rolegate\'s mutating webhook fills it in. If you did, that webhook is missing, or its clock is over a minute off'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
  annotations:
    {{- include "rolegate.keep" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
