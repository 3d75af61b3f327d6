apiVersion: v1
kind: Namespace
metadata:
  name: rolegate-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
    pod-security.kubernetes.io/warn: restricted
