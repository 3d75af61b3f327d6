{{- with include "rolegate.fleetConfig" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "rolegate.name" $ }}-fleet
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "rolegate.selector" $ | nindent 4 }}
data:
  fleet.yaml: |
    {{- . | nindent 4 }}
{{- end }}
