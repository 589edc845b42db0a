{{- /* The PDP and the PIP. */ -}}
{{- range $part, $service := include "partywall.services" . | fromJson }}
{{- $name := printf "partywall-%s" $part }}
{{- $values := get $.Values $part }}
{{- $scaling := $service.scaling }}
{{- $sqlite := and (eq $part "pip") (not $.Values.pip.postgresql.secretName) }}
{{- $storeCa := and (eq $part "pip") (not $sqlite) $.Values.pip.postgresql.caConfigMap }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "partywall.namespacedMetadata" (list $ $name) | nindent 2 }}
spec:
  {{- /* Otherwise the count is the autoscaler's alone. */}}
  {{- if eq $scaling.mode "Fixed" }}
  replicas: {{ int $scaling.min }}
  {{- end }}
  strategy:
    {{- /* With SQLite the old pod goes first, as only one can have the volume. */}}
    rollingUpdate: {{ ternary "{maxUnavailable: 1, maxSurge: 0}" "{maxUnavailable: 0, maxSurge: 1}" $sqlite }}
  selector:
    matchLabels:
      {{- include "partywall.selector" $part | nindent 6 }}
  template:
    metadata:
      {{- include "partywall.podMetadata" (list $ $part) | nindent 6 }}
    spec:
      {{- include "partywall.podSpec" (list $ $part) | nindent 6 }}
      volumes:
        - name: identity
          projected:
            sources:
              - {{ include "partywall.token" $ }}
              - secret: {name: {{ $name }}-tls}
              {{- with $storeCa }}
              - configMap: {name: {{ quote . }}, items: [{key: ca.crt, path: store-ca.crt}]}
              {{- end }}
        {{- if $sqlite }}
        - name: store
          persistentVolumeClaim: {claimName: {{ $values.sqlite.existingClaim | default $name | quote }}}
        {{- end }}
      containers:
        - {{- include "partywall.container" (list $ $part) | nindent 10 }}
          volumeMounts:
            - {name: identity, mountPath: /var/run/secrets/partywall.dev, readOnly: true}
            {{- if $sqlite }}
            - {name: store, mountPath: /var/lib/partywall}
            {{- end }}
          args:
            - {{ $part }}
            - --operator=https://{{ include "partywall.host" $ }}:15010
            - --provider-namespace={{ $.Release.Namespace }}
            - --listen=:{{ $service.port }}
            - --admin-listen=:15020
            {{- range $option, $file := dict "ca" "ca.crt" "token" "token" "tls-cert" "tls.crt" "tls-key" "tls.key" }}
            - --{{ $option }}-file=/var/run/secrets/partywall.dev/{{ $file }}
            {{- end }}
            {{- if $sqlite }}
            - --data-dir=/var/lib/partywall
            {{- else if and (eq $part "pdp") $.Values.pip.enabled }}
            - --pip={{ include "partywall.replicasUrl" (list $ "pip") }}
            {{- end }}
            {{- with $.Values.sidecar.maxPolicyAge }}
            - --max-policy-age={{ . }}
            {{- end }}
            {{- range $values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: PARTYWALL_LOG
              value: {{ $values.logLevel }}
            {{- if and (eq $part "pip") (not $sqlite) }}
            - name: PARTYWALL_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: {{ quote $values.postgresql.secretName }}, key: {{ quote $values.postgresql.key }}}
            {{- end }}
            {{- if $storeCa }}
            - name: PGSSLROOTCERT
              value: /var/run/secrets/partywall.dev/store-ca.crt
            {{- end }}
          ports:
            - {name: api, containerPort: {{ $service.port }}, protocol: TCP}
            - {name: admin, containerPort: 15020, protocol: TCP}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "partywall.namespacedMetadata" (list $ $name) | nindent 2 }}
spec:
  selector:
    {{- include "partywall.selector" $part | nindent 4 }}
  ports:
    - {name: api, port: 443, targetPort: api, protocol: TCP}
    - {name: admin, port: 15020, targetPort: admin, protocol: TCP}
---
# Its name has each ready replica's address, for clients that spread their calls themselves.
apiVersion: v1
kind: Service
metadata:
  {{- include "partywall.namespacedMetadata" (list $ (printf "%s-replicas" $name)) | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "partywall.selector" $part | nindent 4 }}
  ports:
    - {name: api, port: {{ $service.port }}, targetPort: api, protocol: TCP}
{{- include "partywall.disruptionBudget" (list $ $part) }}
{{- if eq $scaling.mode "HorizontalPodAutoscaler" }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "partywall.namespacedMetadata" (list $ $name) | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}}
  minReplicas: {{ int $scaling.min }}
  maxReplicas: {{ int $scaling.max }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int $scaling.cpuUtilization }}}
  behavior:
    scaleUp: {stabilizationWindowSeconds: {{ trimSuffix "s" $scaling.tolerance | atoi }}}
    scaleDown: {stabilizationWindowSeconds: {{ trimSuffix "s" $scaling.downAfter | atoi }}}
{{- end }}
{{- if and $sqlite (not $values.sqlite.existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "partywall.namespacedMetadata" (list $ $name) | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false,Prune=false
spec:
  accessModes: [ReadWriteOnce]
  {{- with $values.sqlite.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ quote $values.sqlite.size }}}
{{- end }}
{{- end }}
