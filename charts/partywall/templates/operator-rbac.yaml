apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "partywall.metadata" (list . "partywall-operator") | nindent 2 }}
rules:
  - apiGroups: [partywall.dev]
    resources: [{{ include "partywall.resources" . }}]
    verbs: [list, watch]
  - apiGroups: [partywall.dev]
    resources: [{{ include "partywall.resources" . | replace "," "/status," }}/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  # To learn which services a sidecar is for, and which pods lack one.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch]
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
  # Server-side apply names what it creates, so even that is held to this one name.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [partywall-ca]
    verbs: [list, create, patch]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [partywall]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [{{ include "partywall.tlsSecret" . }}]
    verbs: [get{{ if not .Values.tls.certManager.enabled }}, update{{ end }}]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, watch, create, update, patch, delete]
  {{- range $part, $service := include "partywall.services" . | fromJson }}
  {{- if not $.Values.tls.certManager.enabled }}
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [partywall-{{ $part }}-tls]
    verbs: [get, create, patch]
  {{- end }}
  {{- if eq $service.scaling.mode "Operator" }}
  - apiGroups: [apps]
    resources: [deployments/scale]
    resourceNames: [partywall-{{ $part }}]
    verbs: [get, patch]
  {{- end }}
  {{- end }}
{{- range $kind, $metadata := dict "ClusterRole" "partywall.metadata" "Role" "partywall.namespacedMetadata" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- include $metadata (list $ "partywall-operator") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: partywall-operator}
subjects:
  - {kind: ServiceAccount, name: partywall-operator, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
