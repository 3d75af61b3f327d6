{{- $name := include "rolegate.name" . }}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ toJson .Values.serviceMonitor.labels }}
spec:
  jobLabel: rolegate.dev/job
  selector:
    matchLabels:
      {{- include "rolegate.selector" . | nindent 6 }}
  endpoints:
    - port: health
{{- end }}
{{- if .Values.alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ toJson .Values.alerts.labels }}
{{- $alerts := .Files.Get "files/alerts.yaml" | replace "$job" $name | fromYaml }}
{{- if not .Values.webhooks.enabled }}
{{- range $group := $alerts.groups }}
{{- $rules := list }}
{{- range $group.rules }}{{ if ne .alert "RolegateWebhookDown" }}{{ $rules = append $rules . }}{{ end }}{{ end }}
{{- $_ := set $group "rules" $rules }}
{{- end }}
{{- end }}
spec:
  {{- toYaml $alerts | nindent 2 }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ toJson .Values.dashboard.labels }}
data:
  rolegate.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
