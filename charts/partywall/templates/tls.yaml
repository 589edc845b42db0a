{{- if .Values.tls.certManager.enabled }}
{{- $_ := required "tls.certManager.issuerRef.name is required" .Values.tls.certManager.issuerRef.name }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
spec:
  secretName: {{ include "partywall.tlsSecret" . }}
  dnsNames: [{{ include "partywall.host" . }}]
  issuerRef: {{ toJson .Values.tls.certManager.issuerRef }}
{{- range $part, $_ := include "partywall.services" . | fromJson }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "partywall.namespacedMetadata" (list $ (printf "partywall-%s" $part)) | nindent 2 }}
spec:
  secretName: partywall-{{ $part }}-tls
  dnsNames: [{{ include "partywall.serviceNames" (list $ $part) }}]
  issuerRef: {{ toJson $.Values.tls.certManager.issuerRef }}
{{- end }}
{{- else }}
# The operator fills it.
apiVersion: v1
kind: Secret
metadata:
  {{- include "partywall.namespacedMetadata" (list . (include "partywall.tlsSecret" .)) | nindent 2 }}
type: Opaque
{{- end }}
