# Each is reached through the Secret of the same name: see docs/guides/onboarding.md.
apiVersion: greenhouse.sap/v1alpha1
kind: Cluster
metadata:
  name: prod-1
  namespace: acme
  labels:
    environment: production
spec:
  accessMode: direct
---
apiVersion: greenhouse.sap/v1alpha1
kind: Cluster
metadata:
  name: dev-1
  namespace: acme
  labels:
    environment: development
    greenhouse.sap/owned-by: blue
spec:
  accessMode: direct
