{{- if .Values.reviewer.enabled }}
{{- /* Less than system:auth-delegator, which may also ask what anyone is allowed to do. */}}
{{ include "tokenferry.accountWithRule" (dict "root" . "account" "reviewer" "role" "tokenferry-token-review" "apiGroup" "authentication.k8s.io" "resource" "tokenreviews" "verb" "create") }}
---
# The cluster fills this in with a token that does not expire.
apiVersion: v1
kind: Secret
metadata:
  {{- include "tokenferry.metadata" (list . "reviewer") | nindent 2 }}
  annotations: { kubernetes.io/service-account.name: reviewer }
type: kubernetes.io/service-account-token
{{- end }}
