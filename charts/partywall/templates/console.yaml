{{- if .Values.console.enabled }}
{{- $oidc := .Values.console.oidc }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-console") | nindent 2 }}
spec:
  # Sessions are in its memory.
  replicas: 1
  selector:
    matchLabels:
      {{- include "partywall.selector" "console" | nindent 6 }}
  template:
    metadata:
      {{- include "partywall.podMetadata" (list . "console") | nindent 6 }}
    spec:
      {{- include "partywall.podSpec" (list . "console") | nindent 6 }}
      volumes:
        - name: identity
          projected:
            sources:
              - {{ include "partywall.token" . }}
              - configMap: {name: partywall-ca}
              {{- with $oidc.caConfigMap }}
              - configMap: {name: {{ quote . }}, items: [{key: ca.crt, path: issuer-ca.crt}]}
              {{- end }}
      containers:
        - {{- include "partywall.container" (list . "console") | nindent 10 }}
          volumeMounts:
            - {name: identity, mountPath: /var/run/secrets/partywall.dev, readOnly: true}
          args:
            - console
            - --listen=:15050
            - --admin-listen=:15020
            - --provider-namespace={{ .Release.Namespace }}
            {{- $options := dict
              "public-url" (required "console.url is required" .Values.console.url)
              "issuer" (required "console.oidc.issuer is required" $oidc.issuer)
              "client-id" (required "console.oidc.clientId is required" $oidc.clientId)
              "scopes" $oidc.scopes "username-claim" $oidc.usernameClaim "groups-claim" $oidc.groupsClaim "prefix" $oidc.prefix }}
            {{- range $option, $value := $options }}
            - {{ printf "--%s=%s" $option $value | quote }}
            {{- end }}
            {{- if $oidc.caConfigMap }}
            - --issuer-ca-file=/var/run/secrets/partywall.dev/issuer-ca.crt
            {{- end }}
            {{- if .Values.pip.enabled }}
            - --pip=https://partywall-pip.{{ .Release.Namespace }}.svc
            - --ca-file=/var/run/secrets/partywall.dev/ca.crt
            - --token-file=/var/run/secrets/partywall.dev/token
            {{- end }}
            {{- range $part, $_ := include "partywall.services" . | fromJson }}
            - --load={{ $part }}=partywall-{{ $part }}-replicas.{{ $.Release.Namespace }}.svc:15020
            {{- end }}
          env:
            - name: PARTYWALL_LOG
              value: {{ .Values.console.logLevel }}
            {{- with $oidc.clientSecretName }}
            - name: PARTYWALL_CLIENT_SECRET
              valueFrom:
                secretKeyRef: {name: {{ quote . }}, key: clientSecret}
            {{- end }}
          ports:
            - {name: http, containerPort: 15050, protocol: TCP}
            - {name: admin, containerPort: 15020, protocol: TCP}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-console") | nindent 2 }}
spec:
  selector:
    {{- include "partywall.selector" "console" | nindent 4 }}
  ports:
    - {name: http, port: 80, targetPort: http, protocol: TCP}
{{- end }}
