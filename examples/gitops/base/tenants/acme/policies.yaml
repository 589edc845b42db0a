apiVersion: partywall.dev/v1alpha1
kind: TenantPolicy
metadata:
  name: editing
spec:
  rules:
    - {name: editors-write, effect: Permit, actions: [write], roles: [editor], when: resource.folder != "archive"}
---
apiVersion: partywall.dev/v1alpha1
kind: IsolationException
metadata:
  name: price-lists
spec:
  grantees: [globex]
  actions: [read]
  when: resource.folder == "price-lists"
  reason: Globex resells our products.
