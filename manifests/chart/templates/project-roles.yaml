{{- if has "project" (include "rolegate.controllers" . | splitList ",") }}
{{- range (.Files.Get "files/project-roles.yaml" | fromYaml).roles }}
{{- /*
The roles with the rules are kept, and nothing binds them. Deleting one would make Kubernetes rewrite the aggregated role
that collects it, and that write creates the aggregated role anew, without Helm's labels, if it was deleted meanwhile.
*/}}
{{- if not .aggregationRule }}{{ $_ := set .metadata "annotations" (include "rolegate.keep" $ | fromYaml) }}{{ end }}
---
{{ toYaml . }}
{{- end }}
{{- end }}
