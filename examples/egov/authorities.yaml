# Each authority says which id is the caller's. A claim is taken if it is what they say.
apiVersion: partywall.dev/v1alpha1
kind: AttributeSource
metadata: {name: registry, namespace: partywall-system}
spec:
  url: http://127.0.0.1:9000/registry
  methods:
    - path: /{subject.id}
      provides: {credential.nationalId: [nationalId]}
---
apiVersion: partywall.dev/v1alpha1
kind: AttributeSource
metadata: {name: police, namespace: partywall-system}
spec:
  url: http://127.0.0.1:9000/police
  methods:
    - path: /{subject.id}
      provides: {credential.nationalId: [nationalId]}
---
apiVersion: partywall.dev/v1alpha1
kind: AttributeSource
metadata: {name: traffic, namespace: partywall-system}
spec:
  url: http://127.0.0.1:9000/traffic
  methods:
    - path: /{subject.id}
      provides: {credential.nationalId: [nationalId]}
---
apiVersion: partywall.dev/v1alpha1
kind: AttributeSource
metadata: {name: judiciary, namespace: partywall-system}
spec:
  url: http://127.0.0.1:9000/judiciary
  methods:
    - path: /{credential.nationalId}
      provides: {credential.cleanRecord: [clean]}
