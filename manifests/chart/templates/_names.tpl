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

{{/* Not empty if the controllers have a Deployment of their own. An upgrade with --reuse-values may lack the value. */}}
{{- define "rolegate.isSplit" -}}
{{- $wanted := dig "enabled" true (.Values.controllersDeployment | default dict) -}}
{{- if and $wanted .Values.webhooks.enabled (include "rolegate.controllers" .) }}true{{ end -}}
{{- end }}

{{/*
What runs, as YAML: for each Deployment, its name, the labels of its pods and its jobs. Its ServiceAccount, roles and
Service have the same name. The first never changes its name or selector: installed configurations depend on both.
*/}}
{{- define "rolegate.parts" -}}
{{- $isSplit := not (empty (include "rolegate.isSplit" .)) -}}
{{- $controllers := include "rolegate.controllers" . -}}
{{- if not (or .Values.webhooks.enabled $controllers) }}{{ fail "with webhooks and every controller off, there is nothing to run" }}{{ end -}}
- name: {{ include "rolegate.name" . | quote }}
  selector:
    {{- include "rolegate.selector" . | nindent 4 }}
  serves: {{ .Values.webhooks.enabled }}
  controllers: {{ ternary "" $controllers $isSplit | quote }}
{{- if $isSplit }}
- name: {{ include "rolegate.controllersName" . | quote }}
  selector:
    app.kubernetes.io/name: rolegate-controllers
    app.kubernetes.io/instance: {{ .Release.Name | quote }}
  serves: false
  controllers: {{ quote $controllers }}
  isApart: true
{{- end }}
{{- end }}

{{/* The Deployment and the ServiceAccount that run the controllers. */}}
{{- define "rolegate.controllersName" -}}
{{ include "rolegate.name" . }}{{ if include "rolegate.isSplit" . }}-controllers{{ end }}
{{- end }}

{{/* Takes a part. */}}
{{- define "rolegate.partMetadata" -}}
name: {{ .name }}
labels:
  {{- toYaml .selector | nindent 2 }}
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

{{/*
The annotations of an object that must outlast the release. Argo CD and Flux need their own, because they prune what a
change of values takes out of the manifests. IgnoreExtraneous keeps such an object from showing as out of sync.
*/}}
{{- define "rolegate.keep" -}}
helm.sh/resource-policy: keep
argocd.argoproj.io/sync-options: Prune=false,Delete=false
argocd.argoproj.io/compare-options: IgnoreExtraneous
kustomize.toolkit.fluxcd.io/prune: disabled
{{- end }}
