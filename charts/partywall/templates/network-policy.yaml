{{- with .Values.networkPolicy }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "partywall.namespacedMetadata" (list $ "partywall-operator") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "partywall.selector" "operator" | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: stream, protocol: TCP}]
      from:
        - namespaceSelector:
            matchLabels: {partywall.dev/protect: enabled}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: partywall}
    - ports: [{port: webhooks, protocol: TCP}]
      {{- with .apiServerNetworks }}
      from:
        {{- range . }}
        - ipBlock: {cidr: {{ quote . }}}
        {{- end }}
      {{- end }}
    - ports: [{port: admin, protocol: TCP}]
      {{- with .metricsFrom }}
      from: {{ toJson . }}
      {{- end }}
{{- $ours := dict "podSelector" (dict "matchLabels" (dict "app.kubernetes.io/name" "partywall")) }}
{{- $workloads := dict "namespaceSelector" (dict "matchLabels" (dict "partywall.dev/protect" "enabled")) }}
{{- range $part, $_ := include "partywall.services" $ | fromJson }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "partywall.namespacedMetadata" (list $ (printf "partywall-%s" $part)) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "partywall.selector" $part | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: api, protocol: TCP}]
      from: {{ concat (list $ours $workloads) $.Values.networkPolicy.clientsFrom | toJson }}
    - ports: [{port: admin, protocol: TCP}]
      {{- with $.Values.networkPolicy.metricsFrom }}
      from: {{ append . $ours | toJson }}
      {{- end }}
{{- end }}
{{- end }}
{{- end }}
