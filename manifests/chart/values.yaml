image:
  # Rolegate is on no registry: build the Dockerfile and name where you pushed it.
  repository: rolegate
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Of each Deployment.
replicas: 2
# "::" on a cluster with IPv6.
host: 0.0.0.0
# Where a pod listens: for the API server, and for probes and metrics. The Services keep 443 and 8081.
port: 8443
healthPort: 8081
# Puts the webhook's pods on their nodes' network, for a control plane that cannot reach pods. Each replica then needs
# a node of its own: see docs/reference/chart.md.
hostNetwork: false
logLevel: info
# warn turns content denials into warnings.
enforcement: deny
# How long a stopping pod keeps answering.
drainSeconds: 5

# A system that is off gets no CRD, no webhook rule and no permission. Switch off crds to keep another install's.
greenhouse:
  enabled: true
  crds: true
  # Off, the hub no longer serves TeamRoleBindings as v1alpha1, and no longer asks for a conversion on each write.
  serveV1alpha1: true
gardener:
  enabled: true
  crds: true
openchoreo:
  enabled: true
  crds: true

# Each runs only if its system is on.
controllers:
  teamrolebinding: true
  cluster: true
  team: true
  organization: true
  project: true
# The controllers hold the members' credentials, so they have a Deployment and a ServiceAccount of their own.
controllersDeployment:
  # Off, one Deployment runs the webhook and the controllers under one account.
  enabled: true
  # Unset, these two are as for the webhook.
  replicas: null
  resources: {}
  # Added to the values of the same names, where the controllers run. Put what credential plugins need here.
  extraEnv: []
  extraVolumes: []
  extraVolumeMounts: []
  initContainers: []
# Reconcile only these organizations. Empty means all.
organizations: []
# How long a deleted Cluster is held while its RBAC cannot be removed.
revokeTimeout: 5m
# How long a new Cluster keeps access whose source is missing, in case a restore is under way. 0s switches that off.
restoreGrace: 5m
# Names or patterns of namespaces that no pattern matches, besides kube-* and Rolegate's own: see docs/guides/fleets.md.
reservedNamespaces: []
# Lets Rolegate request ServiceAccount tokens, for members that trust the hub's own identity.
hubIdentity:
  enabled: false
# Inventories of clusters, and the credential plugins that may run for them: see docs/guides/inventories.md.
fleet:
  inventories: []
  providers: []
# Lets the providers of ClusterProfiles get the Secrets in this namespace and in their inventories' namespaces.
providerSecrets:
  enabled: true
# Access on request, which needs greenhouse: see docs/guides/requests.md.
accessRequests:
  enabled: true
  # How long an ended request stays as a record.
  retention: 400d
  # A Secret in this namespace whose key "url" gets a JSON POST for each change of a request's phase, and for new
  # violations of Guardrails. The latter needs no access on request.
  notifyUrlSecret: ""

webhooks:
  # Off, this release only reconciles and has no CRDs: for a second release that takes some organizations.
  enabled: true
  timeoutSeconds: 10

certificates:
  # self: Rolegate keeps its own CA. cert-manager: it reads the files of a Certificate.
  mode: self
  # For cert-manager. Empty makes a CA and an Issuer for this release.
  issuerRef: {}
  # Names or addresses under which Rolegate is reached besides its Service, as by the API server's authorizer.
  extraHosts: []

authorization:
  # In PEM: the CA whose client certificates may call /authorize and the decision API.
  clientCA: ""
  requireClientCert: false
  requireOrganizationGroup: false
  jwt:
    # One of the two. Mount the file with extraVolumes.
    jwksUrl: ""
    jwksFile: ""
    # Accept an http:// jwksUrl. Whoever can intercept it can forge tokens.
    allowHttp: false
    issuer: ""
    # One of the two. With anyAudience, a token that the issuer made for another application counts too.
    audience: ""
    anyAudience: false

resources:
  requests:
    cpu: 100m
    memory: 256Mi
  limits:
    memory: 1Gi
nodeSelector: {}
tolerations: []
priorityClassName: ""
podAnnotations: {}
podLabels: {}
# For a cloud identity, which credential plugins use. They go on the account that runs the controllers.
serviceAccountAnnotations: {}
# Each goes to the commands that know it.
extraArgs: []
# As in a pod's spec, for every pod. For a private CA, mount it and name the file in NODE_EXTRA_CA_CERTS.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
initContainers: []

# On OpenShift, set runAsUser and runAsGroup to null, so that it can choose them.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

networkPolicy:
  enabled: false
  # Peers that may reach each port. Empty means all: an API server is seldom a pod that a selector could name.
  webhookFrom: []
  metricsFrom: []
serviceMonitor:
  enabled: false
  labels: {}
alerts:
  enabled: false
  labels: {}
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
