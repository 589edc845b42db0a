apiVersion: v1
kind: Namespace
metadata:
  name: campus
  labels:
    partywall.dev/protect: enabled
---
apiVersion: v1
kind: Namespace
metadata:
  name: college-x
---
apiVersion: v1
kind: Namespace
metadata:
  name: college-y
