# The Guardrail in guardrail.yaml refuses this binding, which would make a whole Team administrators of production.
apiVersion: greenhouse.sap/v1alpha2
kind: TeamRoleBinding
metadata:
  name: blue-admin
  namespace: acme
spec:
  teamRoleRef: cluster-admin
  teamRefs: [blue]
  clusterSelector:
    labelSelector:
      matchLabels:
        environment: production
