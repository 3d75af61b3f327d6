{{- $name := include "rolegate.name" . }}
{{- $controllers := include "rolegate.controllers" . }}
{{- $serves := .Values.webhooks.enabled }}
{{- $mountsCertificate := and $serves (eq .Values.certificates.mode "cert-manager") }}
{{- $clientCA := and $serves .Values.authorization.clientCA }}
{{- $fleet := include "rolegate.fleetConfig" . }}
{{- $requests := .Values.accessRequests | default dict }}
{{- $notifies := and $controllers (include "rolegate.takesRequests" .) $requests.notifyUrlSecret }}
{{- /* An upgrade with --reuse-values may have neither value, and must not end up with no context at all. */}}
{{- $podSecurityContext := .Values.podSecurityContext | default (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) }}
{{- $securityContext := .Values.securityContext | default (dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL"))) }}
{{- if not (or $serves $controllers) }}{{ fail "with webhooks and every controller off, there is nothing to run" }}{{ end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      {{- include "rolegate.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "rolegate.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- if or $clientCA $fleet .Values.podAnnotations }}
      annotations:
        {{- if $fleet }}
        rolegate.dev/fleet-checksum: {{ sha256sum $fleet | quote }}
        {{- end }}
        {{- if $clientCA }}
        rolegate.dev/client-ca-checksum: {{ sha256sum $clientCA | quote }}
        {{- end }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      # Service links would set ROLEGATE_* variables, which are also flags.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.drainSeconds 25 }}
      securityContext:
        {{- toYaml $podSecurityContext | nindent 8 }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "rolegate.selector" $ | nindent 14 }}
        {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      {{- with .Values.nodeSelector }}
      nodeSelector:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .Values.tolerations }}
      tolerations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .Values.initContainers }}
      initContainers:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: rolegate
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - {{ ternary "serve" "reconcile" $serves }}
            - --in-cluster
            - {{ print "--host=" .Values.host | quote }}
            - --log-level={{ .Values.logLevel }}
            - --systems={{ include "rolegate.systems" . }}
            {{- if .Values.authorization.requireOrganizationGroup }}
            - --require-organization-group
            {{- end }}
            {{- if not (include "rolegate.takesRequests" .) }}
            - --access-requests=off
            {{- else if $controllers }}
            - --request-retention={{ $requests.retention | default "90d" }}
            {{- end }}
            {{- if $controllers }}
            {{- if $serves }}
            - --reconcile
            {{- end }}
            - --controllers={{ $controllers }}
            - --revoke-timeout={{ .Values.revokeTimeout }}
            - --restore-grace={{ .Values.restoreGrace | default "5m" }}
            {{- if $fleet }}
            - --fleet-config=/etc/rolegate/fleet/fleet.yaml
            {{- end }}
            {{- with .Values.organizations }}
            - --organizations={{ join "," . }}
            {{- end }}
            {{- end }}
            {{- if $serves }}
            - --enforcement={{ .Values.enforcement }}
            - --drain={{ .Values.drainSeconds }}s
            {{- if $mountsCertificate }}
            - --cert-dir=/etc/rolegate/tls
            {{- else }}
            - --cert-secret={{ $name }}-certificates
            - --cert-hosts={{ prepend .Values.certificates.extraHosts (include "rolegate.host" .) | join "," }}
            - --webhook-configuration={{ $name }}
            {{- end }}
            {{- if $clientCA }}
            - --client-ca=/etc/rolegate/client-ca/ca.crt
            {{- end }}
            {{- if .Values.authorization.requireClientCert }}
            {{- $_ := required "authorization.requireClientCert needs authorization.clientCA" $clientCA }}
            - --require-client-cert
            {{- end }}
            {{- with .Values.authorization.jwt }}
            {{- if or .jwksUrl .jwksFile .issuer .audience .anyAudience }}
            {{- if eq (empty .jwksUrl) (empty .jwksFile) }}{{ fail "authorization.jwt needs one of jwksUrl and jwksFile" }}{{ end }}
            {{- if eq (empty .audience) (empty .anyAudience) }}{{ fail "authorization.jwt needs one of audience and anyAudience" }}{{ end }}
            - {{ ternary (print "--jwks-file=" .jwksFile) (print "--jwks-url=" .jwksUrl) (empty .jwksUrl) | quote }}
            - {{ print "--jwt-issuer=" (required "authorization.jwt needs issuer" .issuer) | quote }}
            - {{ ternary "--jwt-any-audience" (print "--jwt-audience=" .audience) (empty .audience) | quote }}
            {{- if .allowHttp }}
            - --jwks-allow-http
            {{- end }}
            {{- end }}
            {{- end }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          {{- if or $notifies .Values.extraEnv }}
          env:
            {{- if $notifies }}
            - name: ROLEGATE_NOTIFY_URL
              valueFrom:
                secretKeyRef: {name: {{ quote $requests.notifyUrlSecret }}, key: url}
            {{- end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
          ports:
            {{- if $serves }}
            - name: https
              containerPort: 8443
            {{- end }}
            - name: health
              containerPort: 8081
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml $securityContext | nindent 12 }}
          {{- if or $mountsCertificate $clientCA $fleet .Values.extraVolumeMounts }}
          volumeMounts:
            {{- if $fleet }}
            - {name: fleet, mountPath: /etc/rolegate/fleet, readOnly: true}
            {{- end }}
            {{- if $mountsCertificate }}
            - {name: tls, mountPath: /etc/rolegate/tls, readOnly: true}
            {{- end }}
            {{- if $clientCA }}
            - {name: client-ca, mountPath: /etc/rolegate/client-ca, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
      {{- if or $mountsCertificate $clientCA $fleet .Values.extraVolumes }}
      volumes:
        {{- if $fleet }}
        - name: fleet
          configMap:
            name: {{ $name }}-fleet
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
        {{- if $mountsCertificate }}
        - name: tls
          secret:
            secretName: {{ $name }}-tls
        {{- end }}
        {{- if $clientCA }}
        - name: client-ca
          configMap:
            name: {{ $name }}
        {{- end }}
      {{- end }}
{{- if $clientCA }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
data:
  ca.crt: {{ quote $clientCA }}
{{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "rolegate.namespacedMetadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "rolegate.selector" . | nindent 6 }}
