{{- with .Values.networkPolicy }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "partywall.namespacedMetadata" (list $ "partywall-operator") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "partywall.selector" $ | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: stream, protocol: TCP}]
      from:
        - namespaceSelector:
            matchLabels: {partywall.dev/protect: enabled}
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
{{- end }}
{{- end }}
