apiVersion: core.gardener.cloud/v1beta1
kind: Project
metadata:
  name: shop
spec:
  members:
    - kind: User
      name: owner@example.com
      role: owner
    - kind: Group
      name: idp-blue
      role: admin
    # With no role, a member is a viewer.
    - kind: Group
      name: idp-red
