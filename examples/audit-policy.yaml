# An audit policy for a self-managed cluster. It records who asked for what, and no object's content.
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
rules:
  # Kubelets and aggregated API servers let people in on these answers, and only the body says who asked.
  - level: Request
    resources:
      - group: authorization.k8s.io
        resources: [subjectaccessreviews]
  - level: Metadata
