{{- if and .Values.webhooks.enabled (eq .Values.certificates.mode "cert-manager") }}
{{- $name := include "rolegate.name" . }}
{{- $addresses := list }}
{{- $names := list (include "rolegate.host" .) }}
{{- range .Values.certificates.extraHosts }}
{{- if regexMatch "^[0-9.]+$|:" . }}{{ $addresses = append $addresses . }}{{ else }}{{ $names = append $names . }}{{ end }}
{{- end }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
spec:
  secretName: {{ $name }}-tls
  dnsNames: {{ toJson $names }}
  {{- with $addresses }}
  ipAddresses: {{ toJson . }}
  {{- end }}
  issuerRef: {{ .Values.certificates.issuerRef | default (dict "name" $name) | toJson }}
{{- if not .Values.certificates.issuerRef }}
---
# A CA between the two keeps the bundle the same when the serving certificate is renewed.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
spec:
  ca:
    secretName: {{ $name }}-ca
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-ca
  namespace: {{ .Release.Namespace | quote }}
spec:
  isCA: true
  commonName: {{ $name }}-ca
  secretName: {{ $name }}-ca
  duration: 87600h
  privateKey:
    rotationPolicy: Never
  issuerRef:
    name: {{ $name }}-self-signed
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: {{ $name }}-self-signed
  namespace: {{ .Release.Namespace | quote }}
spec:
  selfSigned: {}
{{- end }}
{{- end }}
