apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "partywall.selector" "operator" | nindent 6 }}
  template:
    metadata:
      {{- include "partywall.podMetadata" (list . "operator") | nindent 6 }}
    spec:
      {{- include "partywall.podSpec" (list . "operator") | nindent 6 }}
      volumes:
        - name: identity
          projected:
            sources:
              - {{ include "partywall.token" . }}
              # The operator makes it, once it runs.
              - configMap: {name: partywall-ca, optional: true}
      containers:
        - {{- include "partywall.container" (list . "operator") | nindent 10 }}
          volumeMounts:
            - {name: identity, mountPath: /var/run/secrets/partywall.dev, readOnly: true}
          args:
            - operator
            - --name=$(POD_NAME)
            - --provider-namespace={{ .Release.Namespace }}
            - --epoch={{ int64 .Values.operator.epoch }}
            - --listen=:15010
            - --webhook-listen=:9443
            - --admin-listen=:15020
            - --tls-name={{ include "partywall.host" . }}
            - --tls-secret={{ include "partywall.tlsSecret" . }}
            {{- if .Values.tls.certManager.enabled }}
            - --tls-external
            {{- else }}
            - --tls-lifetime={{ .Values.tls.lifetime }}
            {{- end }}
            - --mutating-webhook=partywall
            {{- if .Values.admission.validate }}
            - --validating-webhook=partywall
            {{- end }}
            {{- range .Values.operator.clusterNetworks }}
            - --cluster-network={{ . }}
            {{- end }}
            {{- range $part, $service := include "partywall.services" . | fromJson }}
            {{- if not $.Values.tls.certManager.enabled }}
            - --issue=partywall-{{ $part }}-tls={{ include "partywall.serviceNames" (list $ $part) }}
            {{- end }}
            {{- if eq $service.scaling.mode "Operator" }}
            {{- $scaling := set (omit $service.scaling "mode" "cpuUtilization") "deployment" (printf "partywall-%s" $part) }}
            - {{ printf "--autoscale=%s" (toJson $scaling) | quote }}
            {{- end }}
            {{- end }}
            {{- if .Values.pip.enabled }}
            - --pip={{ include "partywall.replicasUrl" (list . "pip") }}
            - --ca-file=/var/run/secrets/partywall.dev/ca.crt
            - --token-file=/var/run/secrets/partywall.dev/token
            {{- end }}
            - {{ printf "--sidecar-template=%s" (include "partywall.sidecarTemplate" .) | quote }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {apiVersion: v1, fieldPath: metadata.name}
            - name: PARTYWALL_LOG
              value: {{ .Values.operator.logLevel }}
          ports:
            - {name: stream, containerPort: 15010, protocol: TCP}
            - {name: webhooks, containerPort: 9443, protocol: TCP}
            - {name: admin, containerPort: 15020, protocol: TCP}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
spec:
  selector:
    {{- include "partywall.selector" "operator" | nindent 4 }}
  ports:
    - {name: stream, port: 15010, targetPort: stream, protocol: TCP}
    - {name: webhooks, port: 443, targetPort: webhooks, protocol: TCP}
    - {name: admin, port: 15020, targetPort: admin, protocol: TCP}
{{- include "partywall.disruptionBudget" (list . "operator") }}
