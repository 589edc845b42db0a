apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: partywall
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/partywall.git
    targetRevision: main
    path: charts/partywall
  destination: {server: "https://kubernetes.default.svc", namespace: partywall-system}
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: policies
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/partywall.git
    targetRevision: main
    path: examples/gitops/clusters/east
  destination: {server: "https://kubernetes.default.svc"}
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    # A Deny that is renamed must not go before its successor is in force.
    syncOptions: [ServerSideApply=true, PruneLast=true, SkipDryRunOnMissingResource=true]
    retry:
      limit: 10
      backoff: {duration: 5s, factor: 2, maxDuration: 1m}
