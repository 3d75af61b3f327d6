# Nobody holds cluster-admin on production, except for a few hours after a colleague has approved: see docs/guides/guardrails.md.
apiVersion: rolegate.dev/v1alpha1
kind: Guardrail
metadata:
  name: production
spec:
  enforcement: Deny
  clusterSelector:
    labelSelector:
      matchLabels:
        environment: production
  forbid:
    risks: [admin]
  allowOnRequest:
    maxDuration: 8h
    approvals: 1
