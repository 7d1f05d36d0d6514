{{- if and .Values.webhook.enabled .Values.webhook.inCluster (not .Values.webhook.ca) }}
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "tokenferry.metadata" (list . "tokenferry-webhook-root") | nindent 2 }}
spec:
  selfSigned: {}
---
# A CA of its own, so that the API server's trust need not change whenever the certificate is renewed.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "tokenferry.metadata" (list . "tokenferry-webhook-ca") | nindent 2 }}
spec:
  isCA: true
  commonName: tokenferry-webhook-ca
  duration: 87600h
  secretName: tokenferry-webhook-ca
  issuerRef: { name: tokenferry-webhook-root }
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "tokenferry.metadata" (list . "tokenferry-webhook-ca") | nindent 2 }}
spec:
  ca: { secretName: tokenferry-webhook-ca }
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "tokenferry.metadata" (list . "tokenferry-webhook") | nindent 2 }}
spec:
  dnsNames: [{{ printf "tokenferry-webhook.%s.svc" .Release.Namespace | quote }}]
  secretName: tokenferry-webhook-tls
  issuerRef: { name: tokenferry-webhook-ca }
{{- end }}
