# Team blue may ask for cluster-admin on production, and one member of Team red must approve: see docs/guides/requests.md.
apiVersion: rolegate.dev/v1alpha1
kind: AccessPolicy
metadata:
  name: production-admin
  namespace: acme
spec:
  teamRoleRef: cluster-admin
  clusterSelector:
    labelSelector:
      matchLabels:
        environment: production
  eligibleTeams: [blue]
  approverTeams: [red]
  approvals: 1
  maxDuration: 4h
