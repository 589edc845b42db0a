apiVersion: partywall.dev/v1alpha1
kind: AttributeSchema
metadata:
  name: staff
spec:
  attributes:
    - {of: subject, name: contractor, type: Bool, claim: [contractor]}
---
apiVersion: partywall.dev/v1alpha1
kind: TenantPolicy
metadata:
  name: contractors
spec:
  rules:
    - name: no-finance
      effect: Deny
      when: resource.folder == "finance" && has(subject.custom.contractor) && subject.custom.contractor
