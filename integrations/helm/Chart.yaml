apiVersion: v2
name: tokenferry
description: Tokenferry's service, admission webhook and Secrets Store CSI provider. Each is optional.
type: application
version: 0.2.0
appVersion: 0.2.0
keywords: [workload-identity, oidc, jwt, secrets-store-csi]
