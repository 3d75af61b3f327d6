{{- if .Values.webhooks.enabled }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "rolegate.metadata" . | nindent 2 }}
  {{- with include "rolegate.injectCA" . }}
  annotations:
    {{ . }}
  {{- end }}
webhooks:
  - name: mutate.rolegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    timeoutSeconds: {{ .Values.webhooks.timeoutSeconds }}
    clientConfig:
      {{- include "rolegate.clientConfig" (list . "/mutate") | nindent 6 }}
    {{- if .Values.greenhouse.enabled }}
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
    {{- end }}
    rules:
      {{- if .Values.greenhouse.enabled }}
      - apiGroups: [greenhouse.sap]
        apiVersions: [v1alpha1, v1alpha2]
        resources: [teamrolebindings]
        operations: [CREATE, UPDATE]
      {{- end }}
      {{- if .Values.gardener.enabled }}
      - apiGroups: [core.gardener.cloud]
        apiVersions: [v1beta1]
        resources: [projects]
        operations: [CREATE, UPDATE]
      {{- end }}
      {{- if .Values.openchoreo.enabled }}
      - apiGroups: [openchoreo.dev]
        apiVersions: [v1alpha1]
        resources: [authzrolebindings, clusterauthzrolebindings]
        operations: [CREATE, UPDATE]
      {{- end }}
      {{- if include "rolegate.takesRequests" . }}
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accessrequests, accessdecisions]
        operations: [CREATE]
      {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "rolegate.metadata" . | nindent 2 }}
  {{- with include "rolegate.injectCA" . }}
  annotations:
    {{ . }}
  {{- end }}
webhooks:
  - name: validate.rolegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Fail
    timeoutSeconds: {{ .Values.webhooks.timeoutSeconds }}
    clientConfig:
      {{- include "rolegate.clientConfig" (list . "/validate") | nindent 6 }}
    rules:
      {{- if .Values.greenhouse.enabled }}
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
      {{- end }}
      {{- if .Values.gardener.enabled }}
      - apiGroups: [core.gardener.cloud]
        apiVersions: [v1beta1]
        resources: [projects]
        operations: [CREATE, UPDATE]
      {{- end }}
      {{- if .Values.openchoreo.enabled }}
      - apiGroups: [openchoreo.dev]
        apiVersions: [v1alpha1]
        resources: [authzrolebindings, clusterauthzrolebindings]
        operations: [CREATE, UPDATE]
      - apiGroups: [openchoreo.dev]
        apiVersions: [v1alpha1]
        resources: [authzroles, clusterauthzroles]
        operations: [CREATE, UPDATE, DELETE]
      {{- end }}
      {{- if include "rolegate.takesRequests" . }}
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accesspolicies, accessrequests]
        operations: [CREATE, UPDATE]
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accessdecisions]
        operations: [CREATE, UPDATE, DELETE]
      {{- end }}
  {{- if include "rolegate.takesRequests" . }}
  # This one only warns. Deleting a request takes its access away, so that must work while Rolegate is down.
  - name: warn.rolegate.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 2
    clientConfig:
      {{- include "rolegate.clientConfig" (list . "/validate") | nindent 6 }}
    matchConditions:
      - name: has-ended
        expression: has(oldObject.status) && has(oldObject.status.endedAt)
    rules:
      - apiGroups: [rolegate.dev]
        apiVersions: [v1alpha1]
        resources: [accessrequests]
        operations: [DELETE]
  {{- end }}
{{- end }}
