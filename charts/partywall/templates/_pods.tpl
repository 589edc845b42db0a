{{/* What the pods of every part have in common. Each template takes the root context and the part's name. */}}

{{- define "partywall.podMetadata" -}}
labels:
  {{- include "partywall.selector" (last .) | nindent 2 }}
{{- with (get (first .).Values (last .)).podAnnotations }}
annotations: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "partywall.podSpec" -}}
{{- $root := first . }}
{{- $part := last . -}}
serviceAccountName: partywall-{{ $part }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
{{- with $root.Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $field, $value := pick (get $root.Values $part) "priorityClassName" "nodeSelector" "tolerations" }}
{{- if $value }}
{{ $field }}: {{ toJson $value }}
{{- end }}
{{- end }}
topologySpreadConstraints:
  - topologyKey: kubernetes.io/hostname
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "partywall.selector" $part | nindent 8 }}
{{- end }}

{{- define "partywall.container" -}}
{{- $root := first . -}}
name: {{ last . }}
image: {{ include "partywall.image" $root | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
readinessProbe:
  httpGet: {path: /readyz, port: admin}
  periodSeconds: 2
  timeoutSeconds: 3
livenessProbe:
  httpGet: {path: /healthz, port: admin}
  periodSeconds: 20
  timeoutSeconds: 10
lifecycle:
  # Callers keep coming for a moment after a pod has left its Service.
  preStop:
    sleep: {seconds: 3}
resources: {{ toJson (get $root.Values (last .)).resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
terminationMessagePolicy: FallbackToLogsOnError
{{- end }}

{{/* The source of a projected volume with which a part proves who it is to the others. */}}
{{- define "partywall.token" -}}
serviceAccountToken: {audience: partywall.dev, expirationSeconds: 3600, path: token}
{{- end }}

{{- define "partywall.disruptionBudget" -}}
{{- if (get (first .).Values (last .)).podDisruptionBudget }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "partywall.namespacedMetadata" (list (first .) (printf "partywall-%s" (last .))) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "partywall.selector" (last .) | nindent 6 }}
{{- end }}
{{- end }}
