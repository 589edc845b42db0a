apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# Whatever namespace the tenant's files name, they land in its own. Only the provider may edit this file.
namespace: globex
resources:
  - policies.yaml
