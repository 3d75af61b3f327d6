apiVersion: greenhouse.sap/v1alpha2
kind: TeamRoleBinding
metadata:
  name: blue-pod-read
  namespace: acme
  labels:
    greenhouse.sap/owned-by: blue
spec:
  teamRoleRef: pod-read
  teamRefs: [blue]
  clusterSelector:
    labelSelector:
      matchLabels:
        environment: production
