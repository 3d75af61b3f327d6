apiVersion: greenhouse.sap/v1alpha1
kind: Team
metadata:
  name: blue
  namespace: acme
  labels:
    # A support group can own objects, and gets a ServiceAccount.
    greenhouse.sap/support-group: "true"
spec:
  mappedIdPGroup: idp-blue
---
apiVersion: greenhouse.sap/v1alpha1
kind: Team
metadata:
  name: red
  namespace: acme
spec:
  mappedIdPGroup: idp-red
