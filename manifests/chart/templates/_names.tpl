{{- define "rolegate.name" -}}
{{- ternary .Release.Name (printf "%s-rolegate" .Release.Name) (contains "rolegate" .Release.Name) | trunc 50 | trimSuffix "-" -}}
{{- end }}

{{- define "rolegate.selector" -}}
app.kubernetes.io/name: rolegate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "rolegate.metadata" -}}
name: {{ include "rolegate.name" . }}
labels:
  {{- include "rolegate.selector" . | nindent 2 }}
{{- end }}

{{- define "rolegate.namespacedMetadata" -}}
{{ include "rolegate.metadata" . }}
namespace: {{ .Release.Namespace | quote }}
{{- end }}

{{/* The systems that are on, joined by commas. */}}
{{- define "rolegate.systems" -}}
{{- $on := list -}}
{{- range list "greenhouse" "gardener" "openchoreo" -}}
{{- if (get $.Values .).enabled }}{{ $on = append $on . }}{{ end -}}
{{- end -}}
{{- if not $on }}{{ fail "enable at least one of greenhouse, gardener and openchoreo" }}{{ end -}}
{{- join "," $on -}}
{{- end }}

{{/* The controllers that are on and whose system is, joined by commas. */}}
{{- define "rolegate.controllers" -}}
{{- $on := list -}}
{{- range $name, $enabled := .Values.controllers -}}
{{- $system := ternary $.Values.gardener $.Values.greenhouse (eq $name "project") -}}
{{- if and $enabled $system.enabled }}{{ $on = append $on $name }}{{ end -}}
{{- end -}}
{{- join "," $on -}}
{{- end }}

{{/* Not empty if a controller that connects to members is on. */}}
{{- define "rolegate.reachesMembers" -}}
{{- if and .Values.greenhouse.enabled (or .Values.controllers.teamrolebinding .Values.controllers.cluster) }}true{{ end -}}
{{- end }}

{{/* An upgrade with --reuse-values may lack the next two values altogether. */}}
{{- define "rolegate.usesHubIdentity" -}}
{{- if and (include "rolegate.reachesMembers" .) (.Values.hubIdentity | default dict).enabled }}true{{ end -}}
{{- end }}

{{/* Not empty if access on request is on, which it also is where an upgrade with --reuse-values lacks the value. */}}
{{- define "rolegate.takesRequests" -}}
{{- if and .Values.greenhouse.enabled (dig "enabled" true (.Values.accessRequests | default dict)) }}true{{ end -}}
{{- end }}

{{/* The fleet configuration as YAML, or nothing if it has no inventory. */}}
{{- define "rolegate.fleetConfig" -}}
{{- if and (include "rolegate.reachesMembers" .) (.Values.fleet | default dict).inventories }}{{ toYaml .Values.fleet }}{{ end -}}
{{- end }}

{{- define "rolegate.host" -}}
{{ include "rolegate.name" . }}.{{ .Release.Namespace }}.svc
{{- end }}

{{/* Takes the root and a path. There is no caBundle here, so an upgrade never overwrites the one that was written. */}}
{{- define "rolegate.clientConfig" -}}
service:
  name: {{ include "rolegate.name" (first .) }}
  namespace: {{ (first .).Release.Namespace | quote }}
  path: {{ last . }}
  port: 443
{{- end }}

{{- define "rolegate.injectCA" -}}
{{- if eq .Values.certificates.mode "cert-manager" -}}
cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ include "rolegate.name" . }}
{{- end -}}
{{- end }}
