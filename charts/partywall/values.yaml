# One image serves the operator and the sidecars. None is published: docs/install.md shows how to build it.
image:
  repository: partywall
  # Empty: the chart's appVersion.
  tag: ""
  # If set, it takes the tag's place.
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets, which must exist in this namespace and in each labelled one.
  pullSecrets: []

crds:
  # They are upgraded with the chart, and kept, with all policies, when it is uninstalled.
  install: true

operator:
  replicas: 2
  # Raise this after restoring etcd.
  epoch: 0
  # The cluster's pod and service networks, if they are public ones. Tenants' URLs may not reach them.
  clusterNetworks: []
  logLevel: info
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 2Gi}
  podDisruptionBudget: true
  priorityClassName: ""
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []

# These take effect in pods that are created afterwards.
sidecar:
  # For pods without the annotation partywall.dev/interception.
  # redirect: an init container with NET_ADMIN sends all inbound traffic through the sidecar.
  # loopback: needs no capabilities; the application must listen on 127.0.0.1 alone.
  interception: redirect
  # Refuse everything after this long without the operator, such as 10m. Empty: keep the last policy.
  maxPolicyAge: ""
  threads: 1
  # Further options of `partywall sidecar`.
  extraArgs: []
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 512Mi}

admission:
  # Refuse policies that can never be right. Without this they are stored, and fail closed.
  validate: true

tls:
  # The life of each of the operator's own authorities.
  lifetime: 8760h
  # Let cert-manager issue the certificate, from an issuer that fills in ca.crt.
  certManager:
    enabled: false
    issuerRef: {}

# Lets only labelled namespaces reach the operator's stream.
networkPolicy:
  enabled: false
  # The API server's addresses, for the webhooks. Empty: any.
  apiServerNetworks: []
  # NetworkPolicy peers that may read metrics. Empty: any.
  metricsFrom: []

# The first two need the Prometheus Operator, and the third Grafana's dashboard sidecar.
monitoring:
  serviceMonitor: false
  alerts: false
  dashboard: false
  # Added to those objects, for whatever selects them.
  labels: {}
