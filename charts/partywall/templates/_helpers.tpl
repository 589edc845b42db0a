{{/* A cluster has one installation, so names do not depend on the release's. */}}

{{/* Takes a part's name: operator, pdp or pip. */}}
{{- define "partywall.selector" -}}
app.kubernetes.io/name: partywall
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- define "partywall.labels" -}}
app.kubernetes.io/name: partywall
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes the root context and a name. */}}
{{- define "partywall.metadata" -}}
name: {{ index . 1 }}
labels:
  {{- include "partywall.labels" (index . 0) | nindent 2 }}
{{- end }}

{{- define "partywall.namespacedMetadata" -}}
namespace: {{ (index . 0).Release.Namespace | quote }}
{{ include "partywall.metadata" . }}
{{- end }}

{{- define "partywall.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{- define "partywall.host" -}}
partywall-operator.{{ .Release.Namespace }}.svc
{{- end }}

{{- define "partywall.tlsSecret" -}}
{{ ternary "partywall-tls" "partywall-authorities" .Values.tls.certManager.enabled }}
{{- end }}

{{- define "partywall.sidecarTemplate" -}}
{{- if and (eq .Values.sidecar.decisions "remote") (not .Values.pdp.enabled) }}{{ fail "sidecar.decisions=remote needs pdp.enabled" }}{{ end -}}
{{- $args := list (printf "--threads=%d" (int .Values.sidecar.threads)) -}}
{{- with .Values.sidecar.maxPolicyAge }}{{ $args = append $args (printf "--max-policy-age=%s" .) }}{{ end -}}
{{- dict
  "image" (include "partywall.image" .)
  "imagePullPolicy" .Values.image.pullPolicy
  "imagePullSecrets" .Values.image.pullSecrets
  "resources" (.Values.sidecar.resources | default dict)
  "operator" (printf "https://%s:15010" (include "partywall.host" .))
  "pdp" (ternary (include "partywall.replicasUrl" (list . "pdp")) nil .Values.pdp.enabled)
  "pip" (ternary (include "partywall.replicasUrl" (list . "pip")) nil .Values.pip.enabled)
  "decisions" .Values.sidecar.decisions
  "interception" .Values.sidecar.interception
  "args" (concat $args .Values.sidecar.extraArgs)
  | toJson -}}
{{- end }}

{{/* The services that are enabled, in JSON: for each, its port and how it scales. */}}
{{- define "partywall.services" -}}
{{- $services := dict -}}
{{- range $part, $port := dict "pdp" 15030 "pip" 15040 -}}
{{- $values := get $.Values $part -}}
{{- $scaling := $values.scaling -}}
{{- if and (eq $part "pip") (not $.Values.pip.postgresql.secretName) }}{{ $scaling = dict "mode" "Fixed" "min" 1 "max" 1 }}{{ end -}}
{{- if and (ne $scaling.mode "Fixed") (gt (int $scaling.min) (int $scaling.max)) }}{{ fail (printf "%s.scaling.min is above its max" $part) }}{{ end -}}
{{- if $values.enabled }}{{ $_ := set $services $part (dict "port" $port "scaling" $scaling) }}{{ end -}}
{{- end -}}
{{ toJson $services }}
{{- end }}

{{/* These two take the root context and a service's name. */}}
{{- define "partywall.replicasUrl" -}}
https://partywall-{{ last . }}-replicas.{{ (first .).Release.Namespace }}.svc:{{ ternary 15030 15040 (eq (last .) "pdp") }}
{{- end }}

{{- define "partywall.serviceNames" -}}
{{- $namespace := (first .).Release.Namespace -}}
{{- /* With the name that `kubectl port-forward` gives it. */ -}}
{{- $names := list "localhost" -}}
{{- range $service := list (printf "partywall-%s" (last .)) (printf "partywall-%s-replicas" (last .)) -}}
{{- range list "" ".svc" ".svc.cluster.local" }}{{ $names = append $names (printf "%s.%s%s" $service $namespace .) }}{{ end -}}
{{- end -}}
{{ join "," $names }}
{{- end }}

{{/* The kinds that tenants write, and all kinds. */}}
{{- define "partywall.tenantResources" -}}
tenantpolicies, isolationexceptions, attributeschemas, identityproviders, attributesources, usagequotas, directories, identityregisters
{{- end }}

{{- define "partywall.resources" -}}
tenants, providerpolicies, apiclients, meters, protectedservices, {{ include "partywall.tenantResources" . }}
{{- end }}
