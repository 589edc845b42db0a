{{- /* Helm never upgrades what is in a chart's crds/ folder, so they are templates that no tool may delete. */ -}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "definitions/*.yaml" }}
{{- $definition := $.Files.Get $path | fromYaml }}
{{- $kept := dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Prune=false,Delete=false" "kustomize.toolkit.fluxcd.io/prune" "disabled" }}
{{- $_ := set $definition.metadata "annotations" $kept }}
---
{{ toYaml $definition }}
{{- end }}
{{- end }}
