# The operator owns each caBundle, so none is here.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "partywall.metadata" (list . "partywall") | nindent 2 }}
webhooks:
  - name: inject.partywall.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Fail
    # Another webhook may add a container with probes.
    reinvocationPolicy: IfNeeded
    clientConfig:
      service: {name: partywall-operator, namespace: {{ .Release.Namespace | quote }}, path: /inject, port: 443}
    rules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE], scope: Namespaced}
    namespaceSelector:
      matchExpressions:
        - {key: partywall.dev/protect, operator: In, values: [enabled]}
        # The operator must be able to start while it is down.
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [{{ .Release.Namespace | quote }}, kube-system]}
    objectSelector:
      matchExpressions:
        - {key: partywall.dev/inject, operator: NotIn, values: [disabled]}
{{- if .Values.admission.validate }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "partywall.metadata" (list . "partywall") | nindent 2 }}
webhooks:
  - name: validate.partywall.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Fail
    clientConfig:
      service: {name: partywall-operator, namespace: {{ .Release.Namespace | quote }}, path: /validate, port: 443}
    rules:
      - apiGroups: [partywall.dev]
        apiVersions: [v1alpha1]
        resources: [{{ include "partywall.resources" . }}]
        operations: [CREATE, UPDATE]
        scope: "*"
    matchConditions:
      # Removing a finalizer must work with the operator down, or a namespace could not be deleted.
      - name: not-being-deleted
        expression: "!has(object.metadata.deletionTimestamp)"
{{- end }}
