# Rolegate would create the namespace itself. It is here so that the whole folder applies in one go.
apiVersion: v1
kind: Namespace
metadata:
  name: acme
  labels:
    greenhouse.sap/organization: acme
---
apiVersion: greenhouse.sap/v1alpha1
kind: Organization
metadata:
  name: acme
spec:
  mappedOrgAdminIdPGroup: idp-acme-admins
