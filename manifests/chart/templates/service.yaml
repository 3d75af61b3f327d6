apiVersion: v1
kind: Service
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
spec:
  selector:
    {{- include "rolegate.selector" . | nindent 4 }}
  ports:
    {{- if .Values.webhooks.enabled }}
    - {name: https, port: 443, targetPort: https}
    {{- end }}
    - {name: health, port: 8081, targetPort: health}
{{- if .Values.networkPolicy.enabled }}
---
# Ingress only: member clusters can be at any address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rolegate.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: https}]
      from: {{ toJson .Values.networkPolicy.webhookFrom }}
    - ports: [{port: health}]
      from: {{ toJson .Values.networkPolicy.metricsFrom }}
{{- end }}
