apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - install/namespace.yaml
  - install/crds.yaml
  - install/rolegate.yaml
