{{- $serve := .Values.serve }}
{{- if $serve.enabled }}
{{- $name := "tokenferry" }}
{{- $isStateless := include "tokenferry.isStateless" . }}
{{- $scheme := $serve.tlsSecret | empty | ternary "http" "https" }}
{{- $pod := dict "root" . "name" $name "part" $serve }}
{{- with $serve.extraCa }}{{ $_ := set $pod "cas" (dict "serve.extraCa" .) }}{{ end }}
{{- if and $serve.publicMetrics (not $serve.tlsSecret) }}{{ $_ := set $pod "metricsPort" "8080" }}{{ end }}
# It has no rights. A method that asks this cluster about a token has a reviewer's token of its own.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "tokenferry.metadata" (list . $name) | nindent 2 }}
  {{- with $serve.serviceAccountAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
automountServiceAccountToken: false
{{- if $serve.extraCa }}
---
{{ include "tokenferry.caConfigMap" $pod }}
{{- end }}
{{- if gt (int $serve.replicas) 1 }}
---
{{ include "tokenferry.disruptionBudget" (list . $name) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tokenferry.partMetadata" (list . $name) | nindent 2 }}
spec:
  replicas: {{ int $serve.replicas }}
  selector:
    matchLabels: { app.kubernetes.io/name: {{ $name }} }
  strategy:
    {{- if $isStateless }}
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
    {{- else }}
    # The volume has one writer.
    type: Recreate
    {{- end }}
  template:
    metadata:
      {{- include "tokenferry.podMetadata" $pod | nindent 6 }}
    spec:
      {{- include "tokenferry.podFields" $pod | nindent 6 }}
      {{- include "tokenferry.spread" $pod | nindent 6 }}
      automountServiceAccountToken: false
      # Or each Service named tokenferry-* would add variables that look like settings.
      enableServiceLinks: false
      {{- with $serve.fsGroup }}
      # By default every start would open the private keys' file to the group.
      securityContext: { fsGroup: {{ int . }}, fsGroupChangePolicy: OnRootMismatch }
      {{- end }}
      containers:
        - name: serve
          {{- include "tokenferry.containerFields" $pod | nindent 10 }}
          args:
            - serve
            - --port=8080
            # A folder that serve makes itself, and so with mode 0700. The volume's root may be open to all.
            - --data-dir=/data/tokenferry
            {{- include "tokenferry.flags" (list
              "host" $serve.host
              "issuer" (include "tokenferry.url" .)
              "algorithm" $serve.algorithm) | nindent 12 }}
            {{- if $serve.publicMetrics }}
            - --public-metrics
            {{- end }}
            {{- if $serve.tlsSecret }}
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            {{- end }}
          env:
            # The first two are required, because serve would make up its own and print the token in the log.
            {{- range list "TOKENFERRY_ADMIN_TOKEN" "TOKENFERRY_SECRET" "TOKENFERRY_PREVIOUS_SECRET" }}
            - name: {{ . }}
              valueFrom:
                secretKeyRef: { name: {{ $serve.existingSecret | default "" | quote }}, key: {{ . }}, optional: {{ eq . "TOKENFERRY_PREVIOUS_SECRET" }} }
            {{- end }}
            {{- with $serve.aws.table }}
            - { name: TOKENFERRY_TABLE, value: {{ quote . }} }
            {{- end }}
            {{- with $serve.aws.region }}
            - { name: AWS_REGION, value: {{ quote . }} }
            {{- end }}
            {{- with $serve.aws.kmsKeyIds }}
            - { name: TOKENFERRY_KMS_KEY_IDS, value: {{ join "," . | quote }} }
            {{- end }}
            {{- if $serve.extraCa }}
            - { name: NODE_EXTRA_CA_CERTS, value: /ca/serve.extraCa.pem }
            {{- end }}
            {{- with $serve.env }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - { name: {{ $scheme }}, containerPort: 8080 }
          {{- $health := dict "path" "/healthz" "port" $scheme "scheme" (upper $scheme) | toJson }}
          # A start reads the whole store, so it gets five minutes.
          startupProbe: { httpGet: {{ $health }}, timeoutSeconds: 2, periodSeconds: 2, failureThreshold: 150 }
          readinessProbe: { httpGet: {{ $health }}, timeoutSeconds: 5, periodSeconds: 5 }
          livenessProbe: { httpGet: {{ $health }}, timeoutSeconds: 5, failureThreshold: 6 }
          {{- if $isStateless }}
          # Requests go on coming for a moment after a pod is told to stop. A lone pod would only delay its successor.
          lifecycle:
            preStop: { exec: { command: [sleep, "5"] } }
          {{- end }}
          securityContext:
            runAsNonRoot: true
            {{- include "tokenferry.lockedDown" . | nindent 12 }}
          volumeMounts:
            - { name: data, mountPath: /data }
            {{- if $serve.tlsSecret }}
            - { name: tls, mountPath: /tls, readOnly: true }
            {{- end }}
            {{- if $serve.extraCa }}
            - { name: ca, mountPath: /ca, readOnly: true }
            {{- end }}
      volumes:
        - name: data
          {{- if $isStateless }}
          emptyDir: {}
          {{- else }}
          persistentVolumeClaim: { claimName: {{ $serve.persistence.existingClaim | default "tokenferry-data" | quote }} }
          {{- end }}
        {{- with $serve.tlsSecret }}
        - { name: tls, secret: { secretName: {{ quote . }} } }
        {{- end }}
        {{- if $serve.extraCa }}
        - { name: ca, configMap: { name: {{ $name }}-ca } }
        {{- end }}
{{- end }}
