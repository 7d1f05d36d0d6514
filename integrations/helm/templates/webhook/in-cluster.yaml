{{- $webhook := .Values.webhook }}
{{- if and $webhook.enabled $webhook.inCluster }}
{{- $name := "tokenferry-webhook" }}
{{- $pod := dict "root" . "name" $name "part" $webhook "metricsPort" "9464" }}
{{ include "tokenferry.accountWithRule" (dict "root" . "account" $name "role" $name "apiGroup" "" "resource" "serviceaccounts" "verb" "get") }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tokenferry.partMetadata" (list . $name) | nindent 2 }}
spec:
  replicas: {{ int $webhook.replicas }}
  selector:
    matchLabels: { app.kubernetes.io/name: {{ $name }} }
  template:
    metadata:
      {{- include "tokenferry.podMetadata" $pod | nindent 6 }}
    spec:
      {{- include "tokenferry.podFields" $pod | nindent 6 }}
      {{- include "tokenferry.spread" $pod | nindent 6 }}
      containers:
        - name: webhook
          {{- include "tokenferry.containerFields" $pod | nindent 10 }}
          args:
            - webhook
            - --host=$(POD_IP)
            {{- include "tokenferry.flags" (list
              "url" (include "tokenferry.url" .)
              "audience" (include "tokenferry.audience" .)
              "sidecar-image" ($webhook.sidecarImage | default .Values.image)) | nindent 12 }}
            - --metrics-port=9464
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
          {{- include "tokenferry.envWithPodIp" $pod | nindent 10 }}
          ports:
            - { name: https, containerPort: 8443 }
            - { name: metrics, containerPort: 9464 }
          readinessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            timeoutSeconds: 5
            periodSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            timeoutSeconds: 5
            initialDelaySeconds: 15
          # The API server goes on sending reviews for a moment after a pod is told to stop.
          lifecycle:
            preStop: { exec: { command: [sleep, "5"] } }
          securityContext:
            runAsNonRoot: true
            {{- include "tokenferry.lockedDown" . | nindent 12 }}
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - { name: tls, secret: { secretName: tokenferry-webhook-tls } }
---
apiVersion: v1
kind: Service
metadata:
  {{- include "tokenferry.partMetadata" (list . $name) | nindent 2 }}
spec:
  selector: { app.kubernetes.io/name: {{ $name }} }
  ports:
    - { name: https, port: 443, targetPort: https }
---
{{ include "tokenferry.disruptionBudget" (list . $name) }}
{{- end }}
