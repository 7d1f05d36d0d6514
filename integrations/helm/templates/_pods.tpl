{{/* What the three kinds of pod share. Unless it says otherwise, each takes a dict of `root`, `name` and `part`, the part's values. */}}

{{/* Also takes `metricsPort`, and `cas`. A process reads its CAs once, so their hash restarts it when they change. */}}
{{- define "tokenferry.podMetadata" -}}
{{- $own := dict -}}
{{- with .metricsPort }}{{ $own = dict "prometheus.io/scrape" "true" "prometheus.io/port" . "prometheus.io/path" "/metrics" }}{{ end -}}
{{- with .cas }}{{ $_ := set $own "checksum/ca" (toJson . | sha256sum) }}{{ end -}}
labels:
  {{- merge (dict "app.kubernetes.io/name" .name) (.part.podLabels | default dict) | toYaml | nindent 2 }}
{{ include "tokenferry.optional" (dict "annotations" (mergeOverwrite $own (.part.podAnnotations | default dict))) }}
{{- end -}}

{{- define "tokenferry.podFields" -}}
serviceAccountName: {{ .name }}
{{ include "tokenferry.optional" (merge (pick .part "nodeSelector" "tolerations" "affinity" "priorityClassName") (pick .root.Values "imagePullSecrets")) }}
{{- end -}}

{{- define "tokenferry.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: { app.kubernetes.io/name: {{ .name }} }
{{- end -}}

{{- define "tokenferry.containerFields" -}}
image: {{ include "tokenferry.image" .root | quote }}
{{ include "tokenferry.optional" (merge (pick .part "resources") (pick .root.Values "imagePullPolicy")) }}
{{- end -}}

{{/* Takes nothing. With runAsNonRoot, it passes the "restricted" Pod Security Standard. */}}
{{- define "tokenferry.lockedDown" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: { drop: [ALL] }
seccompProfile: { type: RuntimeDefault }
{{- end -}}

{{/* The pod's own address is right on an IPv4 cluster and on an IPv6 one. */}}
{{- define "tokenferry.envWithPodIp" -}}
env:
  - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
  {{- with .part.env }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end -}}

{{/* Takes `cas` too, which maps the name of a value to its text. Each becomes the file NAME.pem. */}}
{{- define "tokenferry.caConfigMap" -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tokenferry.metadata" (list .root (printf "%s-ca" .name)) | nindent 2 }}
data:
  {{- range $value, $text := .cas }}
  {{ $value }}.pem: {{ include "tokenferry.certificates" (list $value $text) | quote }}
  {{- end }}
{{- end -}}
