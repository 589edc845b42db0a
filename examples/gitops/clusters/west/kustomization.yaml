apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
# Labels are no part of the tree, so every cluster reports the same digest.
labels:
  - pairs: {example.com/cluster: west}
