# application-developer is one of the roles that every Organization starts with.
apiVersion: greenhouse.sap/v1alpha2
kind: TeamRoleBinding
metadata:
  name: red-shop-developer
  namespace: acme
  annotations:
    rolegate.dev/expires-at: "2040-01-01T00:00:00Z"
spec:
  teamRoleRef: application-developer
  teamRefs: [red]
  usernames: [ci-bot]
  clusterSelector:
    clusterName: dev-1
  namespaces: [shop]
  createNamespaces: true
