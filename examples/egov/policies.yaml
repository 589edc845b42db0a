# A city takes applications for permits from strangers, who sign in as the tenant `guests`.
apiVersion: partywall.dev/v1alpha1
kind: Tenant
metadata: {name: city}
spec: {}
---
apiVersion: partywall.dev/v1alpha1
kind: Tenant
metadata: {name: guests}
spec: {}
---
apiVersion: partywall.dev/v1alpha1
kind: AttributeSchema
metadata: {name: credentials, namespace: partywall-system}
spec:
  attributes:
    - of: credential
      name: nationalId
      type: String
      description: The number on your identity card.
      inquiry: registry || (police && traffic)
    - of: credential
      name: cleanRecord
      type: Bool
      description: That you have no criminal record.
      inquiry: judiciary
      after: [nationalId]
---
apiVersion: partywall.dev/v1alpha1
kind: IsolationException
metadata: {name: applicants, namespace: city}
spec:
  grantees: [guests]
  resources: [permit]
  actions: [apply]
  when: has(credential.nationalId) && credential.cleanRecord
  disclose: [credential.nationalId, credential.cleanRecord]
  reason: Anyone with a valid id and a clean record may apply.
---
apiVersion: partywall.dev/v1alpha1
kind: ProtectedService
metadata: {name: permits, namespace: egov}
spec:
  selector: {matchLabels: {app: permits}}
  ports: [8080]
  routes:
    - path: /permits/{id}
      methods: [GET]
      action: apply
      resource: {type: permit, id: {path: id}, tenant: {value: city}}
