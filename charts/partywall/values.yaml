# One image serves every part. None is published: docs/install.md shows how to build it.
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

# The decision service: AuthZEN, Envoy's external authorization, and sidecars that hold no policies.
pdp:
  enabled: true
  scaling:
    # Operator: by each replica's own load. HorizontalPodAutoscaler: by CPU, which needs a metrics server.
    # Fixed: always `min` replicas.
    mode: Operator
    min: 2
    max: 10
    # The targets for each replica; whichever asks for most replicas counts.
    requestsPerSecond: 5000
    inFlight: 500
    queueing: 20ms
    # In percent of its CPU request, for a HorizontalPodAutoscaler.
    cpuUtilization: 80
    # How long more replicas must be wanted before they are added, and fewer before some go.
    tolerance: 15s
    downAfter: 300s
  logLevel: info
  # Further options of its command.
  extraArgs: []
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 1Gi}
  podDisruptionBudget: true
  priorityClassName: ""
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []

# The attribute service.
pip:
  enabled: true
  # With a Secret that holds a postgres:// URL, the store is there and the PIP scales.
  postgresql:
    secretName: ""
    key: url
    # A ConfigMap with the key ca.crt, for the database's certificate, beside the system's authorities.
    caConfigMap: ""
  # Otherwise it is SQLite on a volume, for one replica. The claim is kept when the chart is uninstalled.
  sqlite:
    size: 1Gi
    # Empty: the cluster's default.
    storageClassName: ""
    # A claim of your own, in place of the chart's.
    existingClaim: ""
  # As for the PDP.
  scaling:
    mode: Operator
    min: 2
    max: 10
    requestsPerSecond: 2000
    inFlight: 500
    queueing: 20ms
    cpuUtilization: 80
    tolerance: 15s
    downAfter: 300s
  logLevel: info
  # Further options of its command.
  extraArgs: []
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 1Gi}
  podDisruptionBudget: true
  priorityClassName: ""
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []

# The web console. Put an Ingress or a Gateway with TLS before its Service.
console:
  enabled: false
  # Where people reach it. The issuer must know URL/callback.
  url: ""
  oidc:
    issuer: ""
    clientId: ""
    # A Secret with the key clientSecret. Empty: a public client.
    clientSecretName: ""
    # A ConfigMap with the key ca.crt, for the issuer's certificate. Empty: the system's authorities.
    caConfigMap: ""
    scopes: openid email profile
    # RoleBindings name a person, and each of their groups, with the prefix before the claim's value.
    usernameClaim: email
    groupsClaim: groups
    prefix: "oidc:"
  logLevel: info
  resources:
    requests: {cpu: 20m, memory: 64Mi}
    limits: {memory: 2Gi}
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
  # For pods without the annotation partywall.dev/decisions.
  # local: the sidecar holds the policies and decides. remote: it holds only routes, and asks the PDP.
  decisions: local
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

# Lets only labelled namespaces reach the operator's stream, and only those and `clientsFrom` the PDP and the PIP.
networkPolicy:
  enabled: false
  # The API server's addresses, for the webhooks. Empty: any.
  apiServerNetworks: []
  # NetworkPolicy peers that may call the PDP and the PIP.
  clientsFrom: []
  # NetworkPolicy peers that may read metrics. Empty: any.
  metricsFrom: []

# The first two need the Prometheus Operator, and the third Grafana's dashboard sidecar.
monitoring:
  serviceMonitor: false
  alerts: false
  dashboard: false
  # Added to those objects, for whatever selects them.
  labels: {}
