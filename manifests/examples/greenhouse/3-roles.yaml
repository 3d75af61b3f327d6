apiVersion: greenhouse.sap/v1alpha1
kind: TeamRole
metadata:
  name: pod-read
  namespace: acme
spec:
  rules:
    - apiGroups: [""]
      resources: [pods, pods/log]
      verbs: [get, list, watch]
