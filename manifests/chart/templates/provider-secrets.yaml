{{- /*
ClusterProfile's own plugins read a member's credentials from a Secret: in the pod's namespace, or in one that the
profile names. Whoever writes a profile chooses the Secret, so this permission stays within the inventories' namespaces
and the release's. Without a cluster to look at, as under "helm template", every namespace is taken to exist.
*/}}
{{- $fleet := include "rolegate.fleetConfig" . | fromYaml }}
{{- /* An upgrade with --reuse-values lacks the value. It stays off then, since more members could connect with it. */}}
{{- $isWanted := and $fleet.providers (.Values.providerSecrets | default dict).enabled }}
{{- $namespaces := list }}
{{- range $fleet.inventories }}
{{- if and $isWanted (eq .kind "clusterprofile") }}{{ $namespaces = concat $namespaces (list .namespace $.Release.Namespace) }}{{ end }}
{{- end }}
{{- $name := printf "%s-provider-secrets" (include "rolegate.name" .) }}
{{- range $namespace := uniq $namespaces }}
{{- if or (eq $namespace $.Release.Namespace) (lookup "v1" "Namespace" "" $namespace) (not (lookup "v1" "Namespace" "" "kube-system")) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  namespace: {{ quote $namespace }}
  labels:
    {{- include "rolegate.selector" $ | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}
  namespace: {{ quote $namespace }}
  labels:
    {{- include "rolegate.selector" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ include "rolegate.controllersName" $ }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
{{- end }}
