apiVersion: partywall.dev/v1alpha1
kind: ProtectedService
metadata:
  name: documents
  namespace: documents
spec:
  selector:
    matchLabels: {app: documents}
  ports: [8080]
  routes:
    - path: /{tenant}/{folder}/{id}
      methods: [GET]
      action: read
      resource: &document
        type: document
        id: {path: id}
        tenant: {path: tenant}
        attributes:
          folder: {path: folder}
    - path: /{tenant}/{folder}/{id}
      methods: [PUT, DELETE]
      action: write
      resource: *document
