# Every part is off until you enable it. docs/deploy/helm-values.md in Tokenferry's repository explains them.

# No image is published: build Tokenferry's Dockerfile, and push it.
image: ""
imagePullPolicy: ""
# Such as [{ name: registry-login }]
imagePullSecrets: []

# The service's public URL, such as https://id.example.com. It is the issuer, whether or not this release runs it.
url: ""
# Of the tokens that pods log in with. The default is the URL.
audience: ""
# The CA of the service's certificate, if it is a private one: --set-file ca=ca.pem
ca: null

# Gives each labelled pod what it needs to log in.
webhook:
  enabled: false
  # With false nothing runs here. The API server calls the service itself, which reads a pod's own annotations alone.
  inCluster: true
  # Also take pods labelled azure.workload.identity/use.
  azure: false
  # For pods that ask for the sidecar. The default is `image`.
  sidecarImage: ""
  # The CA of your own certificate, which is in the Secret tokenferry-webhook-tls. Without it, cert-manager makes one.
  ca: null
  # Two, since no labelled pod starts while none answers.
  replicas: 2
  resources:
    requests: { cpu: 50m, memory: 96Mi }
    limits: { memory: 256Mi }
  env: []
  nodeSelector: { kubernetes.io/os: linux }
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}

# The account `reviewer`, which may only create TokenReviews, and a Secret with its token.
reviewer:
  enabled: false

# Mounts tokens and secrets as files, for the Secrets Store CSI driver, which you install yourself.
csiProvider:
  enabled: false
  # The API that secrets come from. Without it the provider mounts only the token.
  secretsUrl: ""
  # The audience of that API's connection. The API is then sent no token that is meant for another.
  secretsAudience: ""
  # That API's CA, if it is a private one.
  secretsCa: null
  # Where the driver looks for providers' sockets on each node.
  providersDir: /var/run/secrets-store-csi-providers
  # Where SELinux keeps containers from writing there: { type: spc_t }
  seLinuxOptions: {}
  resources:
    requests: { cpu: 50m, memory: 96Mi }
    # The limit leaves room for every pod of a node to mount the largest secrets at once.
    limits: { memory: 512Mi }
  env: []
  nodeSelector: { kubernetes.io/os: linux }
  # A pod cannot mount its files on a node that has no provider.
  tolerations: [{ operator: Exists }]
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}

# The service itself.
serve:
  enabled: false
  # Your Secret with the keys TOKENFERRY_ADMIN_TOKEN and TOKENFERRY_SECRET, and during a rotation TOKENFERRY_PREVIOUS_SECRET.
  existingSecret: tokenferry
  # A TLS Secret with which the pods serve https themselves. They read it once, when they start.
  tlsSecret: ""
  # CAs to trust beside the public ones, such as that of a proxy which inspects TLS.
  extraCa: null
  # Of the first signing key: ES256 (the default), or RS256, which Entra needs.
  algorithm: ""
  # Serve /metrics without a token, to all who reach the service.
  publicMetrics: false
  # "::" on an IPv6 cluster.
  host: 0.0.0.0
  # More than one needs both aws.table and aws.kmsKeyIds.
  replicas: 1
  aws:
    # A DynamoDB table in place of the embedded store, and its region.
    table: ""
    region: ""
    # ARNs of KMS keys in place of the key file, oldest first.
    kmsKeyIds: []
  # The volume for the store and the key file. `helm uninstall` leaves it.
  persistence:
    size: 1Gi
    storageClass: ""
    existingClaim: ""
  # The group that may write to the volume. Set it to null where the cluster assigns one, as OpenShift does.
  fsGroup: 1000
  service:
    type: ClusterIP
    annotations: {}
  # For the host in `url`.
  ingress:
    enabled: false
    className: ""
    tlsSecret: ""
    annotations: {}
  # Such as eks.amazonaws.com/role-arn
  serviceAccountAnnotations: {}
  resources:
    requests: { cpu: 100m, memory: 192Mi }
    # Under a flood, waiting requests may hold some hundreds of MiB before they are shed.
    limits: { memory: 1Gi }
  env: []
  nodeSelector: { kubernetes.io/os: linux }
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}
