apiVersion: partywall.dev/v1alpha1
kind: AttributeSchema
metadata:
  name: documents
  namespace: partywall-system
spec:
  attributes:
    - {of: resource, name: folder, type: String}
  roles:
    - {name: editor, inherits: [reader]}
---
apiVersion: partywall.dev/v1alpha1
kind: IdentityProvider
metadata:
  name: login
  namespace: partywall-system
spec:
  issuer: https://login.documents.example
  audiences: [documents]
---
apiVersion: partywall.dev/v1alpha1
kind: ProviderPolicy
metadata:
  name: basics
spec:
  rules:
    - {name: readers-read, effect: Permit, actions: [read], roles: [reader]}
