apiVersion: apps/v1
kind: Deployment
metadata:
  name: campus
  namespace: campus
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app: campus}
  template:
    metadata:
      labels: {app: campus}
    spec:
      containers:
        - name: campus
          image: campus:0.1.0
          args: ["[::]:8080"]
          ports:
            - {name: http, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
          lifecycle:
            # As without a sidecar: a pod gets requests for a moment after it is told to stop.
            preStop:
              sleep: {seconds: 5}
---
apiVersion: v1
kind: Service
metadata:
  name: campus
  namespace: campus
spec:
  selector: {app: campus}
  ports:
    - {port: 80, targetPort: http}
