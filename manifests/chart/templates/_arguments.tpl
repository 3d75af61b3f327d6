{{/* Takes the root and a part, and gives the arguments of its container as a YAML list. */}}
{{- define "rolegate.arguments" -}}
{{- $part := last . -}}
{{- with first . -}}
{{- $name := include "rolegate.name" . -}}
{{- $serves := $part.serves -}}
{{- $controllers := $part.controllers -}}
{{- $mountsCertificate := eq .Values.certificates.mode "cert-manager" -}}
{{- $clientCA := .Values.authorization.clientCA -}}
{{- $fleet := include "rolegate.fleetConfig" . -}}
{{- $ports := include "rolegate.ports" . | fromYaml -}}
{{- $requests := .Values.accessRequests | default dict -}}
- {{ ternary "serve" "reconcile" $serves }}
- --in-cluster
- {{ print "--host=" .Values.host | quote }}
- --health-port={{ $ports.health }}
- --log-level={{ .Values.logLevel }}
- --systems={{ include "rolegate.systems" . }}
{{- if .Values.authorization.requireOrganizationGroup }}
- --require-organization-group
{{- end }}
{{- with .Values.reservedNamespaces }}
- {{ print "--reserved-namespaces=" (join "," .) | quote }}
{{- end }}
{{- if not (include "rolegate.takesRequests" .) }}
- --access-requests=off
{{- else if $controllers }}
- --request-retention={{ $requests.retention | default "400d" }}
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
- --port={{ $ports.https }}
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
{{- include "rolegate.extraArguments" (list . $part) }}
{{- end }}
{{- end }}

{{/*
Takes the root and a part, and gives those of extraArgs that its command knows. A value follows its flag. A flag that
no command knows goes to both, so that a misspelling stops the pods and is seen.
*/}}
{{- define "rolegate.extraArguments" -}}
{{- $root := first . -}}
{{- $part := last . -}}
{{- $flags := $root.Files.Get "files/flags.yaml" | fromYaml -}}
{{- $withheld := list -}}
{{- if not $part.serves }}{{ $withheld = $flags.serveOnly }}
{{- else if include "rolegate.isSplit" $root }}{{ $withheld = list "--reconcile" }}{{ end -}}
{{- $flag := "" -}}
{{- $isValue := false -}}
{{- range $argument := $root.Values.extraArgs }}
{{- if not $isValue }}{{ $flag = toString $argument | splitList "=" | first }}{{ end }}
{{- $isValue = and (not $isValue) (has (toString $argument) $flags.withValue) }}
{{- if not (has $flag $withheld) }}
- {{ quote $argument }}
{{- end }}
{{- end }}
{{- end }}

{{/*
The two ports, as YAML. A flag in extraArgs comes last on the command line, so it wins here too. An upgrade with
--reuse-values may lack the values.
*/}}
{{- define "rolegate.ports" -}}
{{- $ports := dict "--port" (.Values.port | default 8443) "--health-port" (.Values.healthPort | default 8081) -}}
{{- $previous := "" -}}
{{- range $argument := .Values.extraArgs -}}
{{- $parts := toString $argument | splitList "=" -}}
{{- if hasKey $ports $previous }}{{ $_ := set $ports $previous $argument -}}
{{- else if hasKey $ports (first $parts) }}{{ $_ := set $ports (first $parts) (last $parts) }}{{ end -}}
{{- $previous = toString $argument -}}
{{- end -}}
{{- range $flag, $port := $ports -}}
{{- if or (lt (int $port) 1) (gt (int $port) 65535) }}{{ fail (printf "%s in extraArgs needs a port from 1 to 65535" $flag) }}{{ end -}}
{{- end -}}
{{- $https := get $ports "--port" | int -}}
{{- $health := get $ports "--health-port" | int -}}
{{- if and .Values.webhooks.enabled (eq $https $health) }}{{ fail "the webhook needs two different ports as port and healthPort" }}{{ end -}}
https: {{ $https }}
health: {{ $health }}
{{- end }}
