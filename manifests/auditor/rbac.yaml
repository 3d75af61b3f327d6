# All that `--member-context` needs on a cluster. Bind it to your auditors with a ClusterRoleBinding:
#   kubectl create clusterrolebinding rolegate-auditor --clusterrole rolegate-auditor --group AUDITORS
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: rolegate-auditor
rules:
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [clusterroles, clusterrolebindings, roles, rolebindings]
    verbs: [list]
  # Add serviceaccounts here to have bindings of missing ServiceAccounts marked as dangling.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list]
