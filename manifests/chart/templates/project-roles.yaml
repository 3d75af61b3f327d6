{{- if has "project" (include "rolegate.controllers" . | splitList ",") }}
{{- range (.Files.Get "files/project-roles.yaml" | fromYaml).roles }}
---
{{ toYaml . }}
{{- end }}
{{- end }}
