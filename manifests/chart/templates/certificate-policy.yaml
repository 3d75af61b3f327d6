{{- /*
Whoever may edit a webhook configuration or a CRD can take the hub, and whoever may create any Secret here can get a
token of the controllers' account. RBAC cannot limit a write to one field, or a creation to one name, so this does.
*/}}
{{- $webhook := include "rolegate.parts" . | fromYamlArray | first }}
{{- if and $webhook.serves (not $webhook.controllers) (eq .Values.certificates.mode "self") }}
{{- $name := printf "%s-certificates" $webhook.name }}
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
    resourceRules:
      - apiGroups: [admissionregistration.k8s.io]
        apiVersions: ["*"]
        resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
        resourceNames: [{{ $webhook.name }}]
        operations: [UPDATE]
      {{- if .Values.greenhouse.enabled }}
      - apiGroups: [apiextensions.k8s.io]
        apiVersions: ["*"]
        resources: [customresourcedefinitions]
        resourceNames: [teamrolebindings.greenhouse.sap]
        operations: [UPDATE]
      {{- end }}
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [secrets]
        operations: [CREATE]
    namespaceSelector:
      matchLabels:
        kubernetes.io/metadata.name: {{ .Release.Namespace | quote }}
  matchConditions:
    - name: is-the-webhook
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:{{ $webhook.name }}'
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
        object.metadata.name == '{{ $name }}' && dyn(object).type == 'kubernetes.io/tls'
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
