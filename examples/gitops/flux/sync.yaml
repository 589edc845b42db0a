apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata:
  name: partywall
  namespace: flux-system
spec:
  url: https://git.example.com/platform/partywall.git
  ref: {branch: main}
  interval: 1m
---
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata:
  name: partywall
  namespace: flux-system
spec:
  releaseName: partywall
  targetNamespace: partywall-system
  interval: 10m
  install: {createNamespace: true}
  driftDetection: {mode: enabled}
  chart:
    spec:
      chart: charts/partywall
      sourceRef: {kind: GitRepository, name: partywall}
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: policies
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: partywall}
  path: examples/gitops/clusters/east
  interval: 10m
  retryInterval: 20s
  prune: true
  wait: true
  timeout: 2m
  # Flux compares observedGeneration itself.
  healthCheckExprs:
    - &health
      apiVersion: partywall.dev/v1alpha1
      kind: Tenant
      current: has(status.conditions) && status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')
      failed: has(status.conditions) && status.conditions.exists(c, c.type == 'Ready' && c.reason in ['Invalid', 'Unreadable'])
    - {<<: *health, kind: ProviderPolicy}
    - {<<: *health, kind: TenantPolicy}
    - {<<: *health, kind: IsolationException}
    - {<<: *health, kind: AttributeSchema}
    - {<<: *health, kind: IdentityProvider}
    - {<<: *health, kind: ProtectedService}
    - {<<: *health, kind: AttributeSource}
    - {<<: *health, kind: ApiClient}
    - {<<: *health, kind: Meter}
    - {<<: *health, kind: UsageQuota}
    - {<<: *health, kind: Directory}
    - {<<: *health, kind: IdentityRegister}
