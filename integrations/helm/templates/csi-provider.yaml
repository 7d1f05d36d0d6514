{{- $csi := .Values.csiProvider }}
{{- if $csi.enabled }}
{{- $name := "tokenferry-csi-provider" }}
{{- $cas := dict }}
{{- with .Values.ca }}{{ $_ := set $cas "ca" . }}{{ end }}
{{- with $csi.secretsCa }}{{ $_ := set $cas "csiProvider.secretsCa" . }}{{ end }}
{{- $secretsUrl := "" }}
{{- with $csi.secretsUrl }}{{ $secretsUrl = include "tokenferry.readUrl" (list "csiProvider.secretsUrl" .) }}{{ end }}
{{- $pod := dict "root" . "name" $name "part" $csi "metricsPort" "9464" "cas" $cas }}
# It has no rights. The driver hands the provider each pod's own token.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "tokenferry.metadata" (list . $name) | nindent 2 }}
automountServiceAccountToken: false
{{- if $cas }}
---
{{ include "tokenferry.caConfigMap" $pod }}
{{- end }}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "tokenferry.partMetadata" (list . $name) | nindent 2 }}
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: {{ $name }} }
  # A node has one socket, so its old pod ends before the new one starts.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 0, maxUnavailable: 10% }
  template:
    metadata:
      {{- include "tokenferry.podMetadata" $pod | nindent 6 }}
    spec:
      {{- include "tokenferry.podFields" $pod | nindent 6 }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: provider
          {{- include "tokenferry.containerFields" $pod | nindent 10 }}
          args:
            - csi-provider
            - --socket=/provider/tokenferry.sock
            - --host=$(POD_IP)
            - --metrics-port=9464
            {{- include "tokenferry.flags" (list
              "url" (include "tokenferry.url" .)
              "audience" (include "tokenferry.audience" .)
              "ca" (.Values.ca | empty | ternary "" "/ca/ca.pem")
              "secrets-url" $secretsUrl
              "secrets-audience" (include "tokenferry.readLine" (list "csiProvider.secretsAudience" $csi.secretsAudience))
              "secrets-ca" ($csi.secretsCa | empty | ternary "" "/ca/csiProvider.secretsCa.pem")) | nindent 12 }}
          {{- include "tokenferry.envWithPodIp" $pod | nindent 10 }}
          ports:
            - { name: metrics, containerPort: 9464 }
          readinessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
            periodSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
            initialDelaySeconds: 15
          securityContext:
            # Only root may write to the node's directory, and fsGroup does not apply to a hostPath.
            # As the directory's owner it needs no capability.
            runAsUser: 0
            {{- include "tokenferry.lockedDown" . | nindent 12 }}
            {{- with $csi.seLinuxOptions }}
            seLinuxOptions: {{ toJson . }}
            {{- end }}
          volumeMounts:
            - { name: provider, mountPath: /provider }
            {{- if $cas }}
            - { name: ca, mountPath: /ca, readOnly: true }
            {{- end }}
      volumes:
        - name: provider
          hostPath: { path: {{ $csi.providersDir | quote }}, type: DirectoryOrCreate }
        {{- if $cas }}
        - { name: ca, configMap: { name: {{ $name }}-ca } }
        {{- end }}
{{- end }}
