# For a member's kube-apiserver, as --authentication-config. It makes the member trust the hub's tokens.
# Kubernetes has this kind as v1 only from 1.34.
apiVersion: apiserver.config.k8s.io/v1beta1
kind: AuthenticationConfiguration
jwt:
  - issuer:
      # The field "issuer" of: kubectl get --raw /.well-known/openid-configuration, on the hub.
      url: https://HUB_ISSUER
      # If a private CA signs for that address, add it in PEM as certificateAuthority.
      audiences: [greenhouse]
    claimMappings:
      # The prefix keeps the hub's accounts from passing for the member's own.
      username: {claim: sub, prefix: "greenhouse:"}
