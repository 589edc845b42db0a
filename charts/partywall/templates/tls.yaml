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
{{- else }}
# The operator fills it. As it is made here, the operator needs no right to create Secrets.
apiVersion: v1
kind: Secret
metadata:
  {{- include "partywall.namespacedMetadata" (list . (include "partywall.tlsSecret" .)) | nindent 2 }}
type: Opaque
{{- end }}
