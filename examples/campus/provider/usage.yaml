apiVersion: partywall.dev/v1alpha1
kind: Meter
metadata:
  name: prints
spec:
  type: Counter
  period: Month
  plans:
    free: {limit: 2}
    pro: {limit: 600, reserve: 100}
