{{- if .Values.console.enabled }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-console") | nindent 2 }}
---
# It impersonates nobody. It asks whether a person may, and then acts itself, on Partywall's objects alone.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "partywall.metadata" (list . "partywall-console") | nindent 2 }}
rules:
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  - apiGroups: [partywall.dev]
    resources: [{{ include "partywall.resources" . }}]
    verbs: [list]
  - apiGroups: [partywall.dev]
    resources: [tenants, providerpolicies, tenantpolicies, isolationexceptions, attributeschemas, meters, usagequotas]
    verbs: [create, update, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-console") | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [list]
{{- range $kind, $metadata := dict "ClusterRole" "partywall.metadata" "Role" "partywall.namespacedMetadata" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- include $metadata (list $ "partywall-console") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: partywall-console}
subjects:
  - {kind: ServiceAccount, name: partywall-console, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
{{- end }}
