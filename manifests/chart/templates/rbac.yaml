{{- range $part := include "rolegate.parts" . | fromYamlArray }}
{{- with $ }}
{{- $name := $part.name }}
{{- $controllers := splitList "," $part.controllers | compact }}
{{- $keepsCertificates := and $part.serves (eq .Values.certificates.mode "self") }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
  {{- /* A cloud identity reaches members, so the webhook must not have it. */}}
  {{- with and (or $controllers (not (include "rolegate.isSplit" .))) .Values.serviceAccountAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
rules:
  {{- if $part.serves }}
  # The escalation guards.
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  {{- if or .Values.greenhouse.enabled .Values.gardener.enabled }}
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list]
  {{- end }}
  {{- end }}
  {{- if .Values.greenhouse.enabled }}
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
  {{- end }}
  {{- if .Values.gardener.enabled }}
  - apiGroups: [core.gardener.cloud]
    resources: [projects]
    verbs: [list, watch]
  {{- end }}
  {{- if .Values.openchoreo.enabled }}
  - apiGroups: [openchoreo.dev]
    resources: [authzroles, clusterauthzroles, authzrolebindings, clusterauthzrolebindings]
    verbs: [list, watch]
  {{- end }}
  {{- if include "rolegate.takesRequests" . }}
  - apiGroups: [rolegate.dev]
    resources: [accesspolicies, accessrequests, accessdecisions]
    verbs: [list, watch]
  {{- end }}
  {{- if $keepsCertificates }}
  # The CA bundle. Where the account runs no controllers, an admission policy confines the patches to it.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [{{ $name }}]
    verbs: [get, list, watch, patch]
  {{- if .Values.greenhouse.enabled }}
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [teamrolebindings.greenhouse.sap]
    verbs: [get, list, watch, patch]
  {{- end }}
  {{- end }}
  {{- if $controllers }}
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- end }}
  {{- if has "teamrolebinding" $controllers }}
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
  {{- if include "rolegate.takesRequests" . }}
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
  {{- end }}
  {{- end }}
  {{- if has "cluster" $controllers }}
  # The cluster controller.
  - apiGroups: [greenhouse.sap]
    resources: [clusters/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch]
  {{- end }}
  {{- if and $controllers (include "rolegate.usesHubIdentity" .) }}
  # The hub's own identity on members. An admission policy confines the tokens to that use.
  - apiGroups: [""]
    resources: [serviceaccounts, serviceaccounts/token]
    verbs: [create]
  {{- end }}
  {{- if and $controllers (include "rolegate.fleetConfig" .) }}
  # A Cluster for each entry of an inventory.
  - apiGroups: [greenhouse.sap]
    resources: [clusters]
    verbs: [create, patch, delete]
  {{- $kinds := list }}
  {{- range .Values.fleet.inventories }}{{ $kinds = append $kinds .kind }}{{ end }}
  {{- if has "clusterprofile" $kinds }}
  # patch is for the finalizer.
  - apiGroups: [multicluster.x-k8s.io]
    resources: [clusterprofiles]
    verbs: [list, watch, patch]
  {{- end }}
  {{- end }}
  {{- if has "team" $controllers }}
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
  {{- end }}
  {{- if has "organization" $controllers }}
  # The organization controller.
  - apiGroups: [greenhouse.sap]
    resources: [organizations, organizations/status]
    verbs: [patch]
  - apiGroups: [greenhouse.sap]
    resources: [teamroles, teams]
    verbs: [create, patch, delete]
  {{- end }}
  {{- if has "project" $controllers }}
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
  {{- end }}
  {{- if or (has "team" $controllers) (has "organization" $controllers) }}
  # Roles for Teams and Organizations.
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles]
    verbs: [list, watch, create, patch, delete, bind, escalate]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [rolebindings]
    verbs: [list, watch, create, patch, delete]
  {{- end }}
  {{- if or (has "project" $controllers) (has "organization" $controllers) }}
  # Namespaces for Projects and Organizations. None is ever deleted.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch, create, patch]
  # A successor gets its namespace back only if the shipped policy was there to ask its creator.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingadmissionpolicybindings]
    verbs: [list]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace | quote }}
{{- if or $controllers $keepsCertificates }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
rules:
  {{- if $controllers }}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, patch]
  {{- end }}
  {{- if $keepsCertificates }}
  # RBAC cannot limit create to one name, so the same policy does.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [{{ $name }}-certificates]
    verbs: [get, list, watch, patch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
{{- end }}
{{- end }}
