{{- $name := include "rolegate.name" . }}
{{- $requests := .Values.accessRequests | default dict }}
{{- /* An upgrade with --reuse-values may have neither value, and must not end up with no context at all. */}}
{{- $podSecurityContext := .Values.podSecurityContext | default (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) }}
{{- $securityContext := .Values.securityContext | default (dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL"))) }}
{{- $ports := include "rolegate.ports" . | fromYaml }}
{{- range $part := include "rolegate.parts" . | fromYamlArray }}
{{- with $ }}
{{- $serves := $part.serves }}
{{- /* Only the webhook is called by the API server, and the controllers would want the same health port. */}}
{{- $hostNetwork := and $serves .Values.hostNetwork }}
{{- $mountsCertificate := and $serves (eq .Values.certificates.mode "cert-manager") }}
{{- $clientCA := and $serves .Values.authorization.clientCA }}
{{- $fleet := and $part.controllers (include "rolegate.fleetConfig" .) }}
{{- $notifies := and $part.controllers .Values.greenhouse.enabled $requests.notifyUrlSecret }}
{{- $own := and $part.controllers .Values.controllersDeployment | default dict }}
{{- $replicas := and $part.isApart (not (kindIs "invalid" $own.replicas)) | default false | ternary $own.replicas .Values.replicas }}
{{- $resources := and $part.isApart $own.resources | default .Values.resources }}
{{- $extra := dict }}
{{- range list "extraEnv" "extraVolumes" "extraVolumeMounts" "initContainers" }}
{{- $_ := set $extra . (concat (get $.Values . | default list) (get $own . | default list)) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
spec:
  replicas: {{ $replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate:
      {{- /* On a node's network, a new pod cannot start until the old one has freed the ports. */}}
      maxUnavailable: {{ if $hostNetwork }}1{{ else }}0{{ end }}
      maxSurge: {{ if $hostNetwork }}0{{ else }}1{{ end }}
  selector:
    matchLabels:
      {{- toYaml $part.selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- toYaml $part.selector | nindent 8 }}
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
      serviceAccountName: {{ $part.name }}
      # Service links would set ROLEGATE_* variables, which are also flags.
      enableServiceLinks: false
      {{- if $hostNetwork }}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      {{- end }}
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
              {{- toYaml $part.selector | nindent 14 }}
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
      {{- with $extra.initContainers }}
      initContainers:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: rolegate
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            {{- include "rolegate.arguments" (list $ $part) | nindent 12 }}
          {{- if or $notifies $extra.extraEnv }}
          env:
            {{- if $notifies }}
            - name: ROLEGATE_NOTIFY_URL
              valueFrom:
                secretKeyRef: {name: {{ quote $requests.notifyUrlSecret }}, key: url}
            {{- end }}
            {{- with $extra.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
          ports:
            {{- if $serves }}
            - name: https
              containerPort: {{ $ports.https }}
            {{- end }}
            - name: health
              containerPort: {{ $ports.health }}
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
            {{- toYaml $resources | nindent 12 }}
          securityContext:
            {{- toYaml $securityContext | nindent 12 }}
          {{- if or $mountsCertificate $clientCA $fleet $extra.extraVolumeMounts }}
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
            {{- with $extra.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
      {{- if or $mountsCertificate $clientCA $fleet $extra.extraVolumes }}
      volumes:
        {{- if $fleet }}
        - name: fleet
          configMap:
            name: {{ $name }}-fleet
        {{- end }}
        {{- with $extra.extraVolumes }}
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
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
data:
  ca.crt: {{ quote $clientCA }}
{{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "rolegate.partMetadata" $part | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- toYaml $part.selector | nindent 6 }}
{{- end }}
{{- end }}
