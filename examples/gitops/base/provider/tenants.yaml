apiVersion: partywall.dev/v1alpha1
kind: Tenant
metadata:
  name: acme
spec:
  plan: pro
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: administrators
  namespace: acme
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: partywall-tenant-admin}
subjects:
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: acme-administrators}
---
apiVersion: partywall.dev/v1alpha1
kind: Tenant
metadata:
  name: globex
spec:
  plan: free
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: administrators
  namespace: globex
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: partywall-tenant-admin}
subjects:
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: globex-administrators}
