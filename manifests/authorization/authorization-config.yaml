# For the hub's kube-apiserver: --authorization-config=<this file>, in place of --authorization-mode.
# Kubernetes has this kind as v1 only from 1.32.
apiVersion: apiserver.config.k8s.io/v1beta1
kind: AuthorizationConfiguration
authorizers:
  - type: Node
    name: node
  - type: RBAC
    name: rbac
  - type: Webhook
    name: rolegate
    webhook:
      subjectAccessReviewVersion: v1
      matchConditionSubjectAccessReviewVersion: v1
      timeout: 5s
      # The default would keep an allow for five minutes after a relabelling.
      authorizedTTL: 2s
      unauthorizedTTL: 1s
      failurePolicy: NoOpinion
      connectionInfo:
        type: KubeConfigFile
        kubeConfigFile: /etc/kubernetes/rolegate/webhook.kubeconfig
      matchConditions:
        - expression: has(request.resourceAttributes) && request.resourceAttributes.group == 'greenhouse.sap'
        - expression: has(request.resourceAttributes) && request.resourceAttributes.verb in ['get', 'update', 'patch', 'delete']
        # Rolegate's own reads must never wait for Rolegate.
        - expression: request.user != 'system:serviceaccount:rolegate-system:rolegate'
        - expression: request.user != 'system:serviceaccount:rolegate-system:rolegate-controllers'
