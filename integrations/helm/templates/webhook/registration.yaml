{{- $webhook := .Values.webhook }}
{{- if $webhook.enabled }}
{{- $ca := ternary (list "webhook.ca" $webhook.ca) (list "ca" .Values.ca) $webhook.inCluster }}
{{- $dialects := list (dict "name" "pods" "path" "/k8s/mutate" "label" "tokenferry.workload.identity/use") }}
{{- if $webhook.azure }}
{{- $dialects = append $dialects (dict "name" "azure" "path" "/k8s/mutate/azure" "label" "azure.workload.identity/use") }}
{{- end }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: tokenferry
  labels:
    {{- include "tokenferry.labels" . | nindent 4 }}
  {{- if and $webhook.inCluster (not $webhook.ca) }}
  annotations:
    cert-manager.io/inject-ca-from: {{ printf "%s/tokenferry-webhook" .Release.Namespace | quote }}
  {{- end }}
webhooks:
  {{- range $dialects }}
  - name: {{ .name }}.tokenferry.workload.identity
    admissionReviewVersions: [v1]
    clientConfig:
      {{- if $webhook.inCluster }}
      service: { namespace: {{ $.Release.Namespace | quote }}, name: tokenferry-webhook, path: {{ .path }}, port: 443 }
      {{- else }}
      url: {{ print (include "tokenferry.url" $) .path | quote }}
      {{- end }}
      {{- if last $ca }}
      caBundle: {{ include "tokenferry.certificates" $ca | b64enc | quote }}
      {{- end }}
    rules:
      - { apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced }
    # Other pods are never sent, so they start whether or not the webhook is up. This chart's own are among them.
    objectSelector:
      matchLabels: { {{ .label }}: "true" }
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    sideEffects: None
    timeoutSeconds: 10
  {{- end }}
{{- end }}
