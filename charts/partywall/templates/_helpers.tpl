{{/* A cluster has one installation, so names do not depend on the release's. */}}

{{- define "partywall.selector" -}}
app.kubernetes.io/name: partywall
app.kubernetes.io/component: operator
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
{{- $args := list (printf "--threads=%d" (int .Values.sidecar.threads)) -}}
{{- with .Values.sidecar.maxPolicyAge }}{{ $args = append $args (printf "--max-policy-age=%s" .) }}{{ end -}}
{{- dict
  "image" (include "partywall.image" .)
  "imagePullPolicy" .Values.image.pullPolicy
  "imagePullSecrets" .Values.image.pullSecrets
  "resources" (.Values.sidecar.resources | default dict)
  "operator" (printf "https://%s:15010" (include "partywall.host" .))
  "interception" .Values.sidecar.interception
  "args" (concat $args .Values.sidecar.extraArgs)
  | toJson -}}
{{- end }}

{{/* The kinds that tenants write, and all kinds. */}}
{{- define "partywall.tenantResources" -}}
tenantpolicies, isolationexceptions, attributeschemas, identityproviders
{{- end }}

{{- define "partywall.resources" -}}
tenants, providerpolicies, protectedservices, {{ include "partywall.tenantResources" . }}
{{- end }}
