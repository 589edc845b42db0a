apiVersion: v1
kind: Namespace
metadata:
  name: documents
  labels:
    partywall.dev/protect: enabled
---
apiVersion: v1
kind: Namespace
metadata:
  name: acme
---
apiVersion: v1
kind: Namespace
metadata:
  name: globex
