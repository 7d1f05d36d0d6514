{{- $persistence := .Values.serve.persistence }}
{{- if and .Values.serve.enabled (not (include "tokenferry.isStateless" .)) (not $persistence.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "tokenferry.metadata" (list . "tokenferry-data") | nindent 2 }}
  # It holds the signing keys and every method, so neither an uninstall nor a change of values deletes it.
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: {{ $persistence.size | quote }} }
  {{- with $persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
