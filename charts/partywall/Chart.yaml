apiVersion: v2
name: partywall
description: Access control for multi-tenant SaaS on Kubernetes
type: application
version: 0.1.0
appVersion: 0.1.0
# Native sidecars are stable from here on.
kubeVersion: ">=1.33.0-0"
