{{- range $part := include "rolegate.parts" . | fromYamlArray }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $part.name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "rolegate.selector" $ | nindent 4 }}
    # So that both Deployments are scraped as one job.
    rolegate.dev/job: {{ include "rolegate.name" $ | quote }}
spec:
  selector:
    {{- toYaml $part.selector | nindent 4 }}
  ports:
    {{- if $part.serves }}
    - {name: https, port: 443, targetPort: https}
    {{- end }}
    - {name: health, port: 8081, targetPort: health}
{{- if $.Values.networkPolicy.enabled }}
---
# Ingress only: member clusters can be at any address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ $.Release.Namespace | quote }}
spec:
  podSelector:
    matchLabels:
      {{- toYaml $part.selector | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- if $part.serves }}
    - ports: [{port: https}]
      from: {{ toJson $.Values.networkPolicy.webhookFrom }}
    {{- end }}
    - ports: [{port: health}]
      from: {{ toJson $.Values.networkPolicy.metricsFrom }}
{{- end }}
{{- end }}
