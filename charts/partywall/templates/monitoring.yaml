{{- define "partywall.monitoringMetadata" -}}
{{ include "partywall.namespacedMetadata" . }}
{{- range $name, $value := (index . 0).Values.monitoring.labels }}
  {{ quote $name }}: {{ quote $value }}
{{- end }}
{{- end }}

{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "partywall.monitoringMetadata" (list . "partywall-operator") | nindent 2 }}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: partywall}
  endpoints:
    - port: admin
---
# Sidecars have no Service. They are the containers with a port of this name.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "partywall.monitoringMetadata" (list . "partywall-sidecars") | nindent 2 }}
spec:
  namespaceSelector: {any: true}
  selector: {}
  podMetricsEndpoints:
    - port: partywall-admin
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "partywall.monitoringMetadata" (list . "partywall") | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | trim | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "partywall.monitoringMetadata" (list . "partywall-dashboard") | nindent 2 }}
    grafana_dashboard: "1"
data:
  partywall.json: |
    {{- .Files.Get "files/dashboard.json" | trim | nindent 4 }}
{{- end }}
