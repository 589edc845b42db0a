{{- /* For people and pipelines. None is aggregated into `admin` or `edit`, and none can write a status. */ -}}
{{- $read := list "get" "list" "watch" }}
{{- $write := concat $read (list "create" "update" "patch" "delete" "deletecollection") }}
{{- $roles := dict
  "provider-admin" (list "partywall.resources" $write)
  "tenant-admin" (list "partywall.tenantResources" $write)
  "auditor" (list "partywall.resources" $read) }}
{{- range $name, $role := $roles }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "partywall.metadata" (list $ (printf "partywall-%s" $name)) | nindent 2 }}
rules:
  - apiGroups: [partywall.dev]
    resources: [{{ include (first $role) $ }}]
    verbs: {{ last $role | toJson }}
  # The PIP keeps these. They exist only as rights, which the console asks about.
  - apiGroups: [partywall.dev]
    resources: [identities, attributevalues, usage, auditrecords]
    verbs: {{ eq $name "auditor" | ternary (list "list") (list "list" "create" "update" "approve") | toJson }}
  - apiGroups: ["", events.k8s.io]
    resources: [events]
    verbs: {{ toJson $read }}
{{- end }}
