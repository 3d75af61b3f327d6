{{- if include "rolegate.usesHubIdentity" . }}
{{- $name := printf "%s-member-tokens" (include "rolegate.name" .) }}
{{- /* RBAC cannot limit a token's audience. Without this, Rolegate could act as any ServiceAccount on the hub. */}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "rolegate.selector" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [serviceaccounts/token]
        operations: [CREATE]
  matchConditions:
    - name: is-rolegate
      # Both accounts, so that none is ever unconfined while an upgrade moves the permission from one to the other.
      {{- $account := printf "system:serviceaccount:%s:%s" .Release.Namespace (include "rolegate.name" .) }}
      expression: request.userInfo.username in ['{{ $account }}', '{{ $account }}-controllers']
  validations:
    - expression: object.spec.audiences == ['greenhouse'] && !request.name.endsWith('-sa')
      reason: Forbidden
      message: Rolegate requests tokens only for the audience greenhouse, and none of a Team's account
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
