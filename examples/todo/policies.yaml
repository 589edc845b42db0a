# The rules of the OpenID AuthZEN working group's Todo and API gateway scenarios. Requests carry only an opaque
# subject id, so each user's address and jobs are assigned in the PIP.
apiVersion: partywall.dev/v1alpha1
kind: Tenant
metadata: {name: citadel}
---
apiVersion: partywall.dev/v1alpha1
kind: AttributeSchema
metadata: {name: todo, namespace: partywall-system}
spec:
  attributes:
    - {of: subject, name: email, type: String, assignedBy: Tenant}
    - {of: subject, name: jobs, type: StringList, assignedBy: Tenant}
    - {of: resource, name: ownerID, type: String}
---
apiVersion: partywall.dev/v1alpha1
kind: ProviderPolicy
metadata: {name: todo}
spec:
  rules:
    - {name: anyone-reads, effect: Permit, actions: [can_read_user, can_read_todos]}
    - name: admins-create-and-delete
      effect: Permit
      actions: [can_create_todo, can_delete_todo]
      when: "'admin' in subject.jobs"
    - {name: geniuses-update, effect: Permit, actions: [can_update_todo], when: "'evil_genius' in subject.jobs"}
    - {name: editors-create, effect: Permit, actions: [can_create_todo], when: "'editor' in subject.jobs"}
    - name: editors-change-their-own
      effect: Permit
      actions: [can_update_todo, can_delete_todo]
      when: "'editor' in subject.jobs && resource.ownerID == subject.email"
---
apiVersion: partywall.dev/v1alpha1
kind: ProviderPolicy
metadata: {name: gateway}
spec:
  target: {resources: [route]}
  rules:
    - {name: read, effect: Permit, actions: [GET], when: "resource.id in ['/users/{userId}', '/todos']"}
    - name: create
      effect: Permit
      actions: [POST]
      when: resource.id == '/todos' && subject.jobs.exists(job, job in ['admin', 'editor'])
    - name: update
      effect: Permit
      actions: [PUT]
      when: resource.id == '/todos/{todoId}' && subject.jobs.exists(job, job in ['evil_genius', 'editor'])
    - name: delete
      effect: Permit
      actions: [DELETE]
      when: resource.id == '/todos/{todoId}' && subject.jobs.exists(job, job in ['admin', 'editor'])
