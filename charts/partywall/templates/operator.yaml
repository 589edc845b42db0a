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
      {{- include "partywall.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "partywall.selector" . | nindent 8 }}
      {{- with .Values.operator.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: partywall-operator
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $field, $value := pick .Values.operator "priorityClassName" "nodeSelector" "tolerations" }}
      {{- if $value }}
      {{ $field }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "partywall.selector" . | nindent 14 }}
      containers:
        - name: operator
          image: {{ include "partywall.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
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
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 20
            timeoutSeconds: 10
          lifecycle:
            # The API server keeps calling a pod's webhooks for a moment after it has left the Service.
            preStop:
              sleep: {seconds: 3}
          resources: {{ toJson .Values.operator.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          terminationMessagePolicy: FallbackToLogsOnError
---
apiVersion: v1
kind: Service
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
spec:
  selector:
    {{- include "partywall.selector" . | nindent 4 }}
  ports:
    - {name: stream, port: 15010, targetPort: stream, protocol: TCP}
    - {name: webhooks, port: 443, targetPort: webhooks, protocol: TCP}
    - {name: admin, port: 15020, targetPort: admin, protocol: TCP}
{{- if and .Values.operator.podDisruptionBudget (gt (int .Values.operator.replicas) 1) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "partywall.namespacedMetadata" (list . "partywall-operator") | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "partywall.selector" . | nindent 6 }}
{{- end }}
