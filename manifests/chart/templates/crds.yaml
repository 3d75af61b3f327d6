{{- $folders := list }}
{{- range $system := splitList "," (include "rolegate.systems" .) }}
{{- if (get $.Values $system).crds }}{{ $folders = append $folders $system }}{{ end }}
{{- end }}
{{- if include "rolegate.takesRequests" . }}{{ $folders = append $folders "requests" }}{{ end }}
{{- if .Values.greenhouse.enabled }}{{ $folders = append $folders "guardrails" }}{{ end }}
{{- /* The kinds that get a status, and from which controller. */}}
{{- $controllerOf := dict "Cluster" "cluster" "Team" "team" "Organization" "organization" "Project" "project" }}
{{- range list "TeamRoleBinding" "TeamRole" "AccessPolicy" "AccessRequest" "Guardrail" }}{{ $_ := set $controllerOf . "teamrolebinding" }}{{ end }}
{{- range $folder := $folders }}
{{- if $.Values.webhooks.enabled }}
{{- range $path, $_ := $.Files.Glob (printf "files/crds/%s/*.yaml" $folder) }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- /* Deleting a CRD deletes every object of its kind. */}}
{{- $annotations := include "rolegate.keep" $ | fromYaml }}
{{- /* Flux and Helm take an object without a status for current, and wait for one whose status is behind. */}}
{{- if get $.Values.controllers (get $controllerOf $crd.spec.names.kind) }}
{{- range $crd.spec.versions }}
{{- $_ := set .schema.openAPIV3Schema.properties.status "default" (dict "observedGeneration" -1) }}
{{- end }}
{{- end }}
{{- if gt (len $crd.spec.versions) 1 }}
{{- $webhook := dict "conversionReviewVersions" (list "v1") "clientConfig" (include "rolegate.clientConfig" (list $ "/convert") | fromYaml) }}
{{- $_ := set $crd.spec "conversion" (dict "strategy" "Webhook" "webhook" $webhook) }}
{{- range $crd.spec.versions }}
{{- if eq .name "v1alpha1" }}{{ $_ := set . "served" (dig "serveV1alpha1" true $.Values.greenhouse) }}{{ end }}
{{- end }}
{{- $annotations = merge $annotations (include "rolegate.injectCA" $ | fromYaml) }}
{{- end }}
{{- $_ := set $crd.metadata "annotations" $annotations }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
{{- end }}
