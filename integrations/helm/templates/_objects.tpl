{{/*
Objects have fixed names, which are those of `tokenferry k8s manifests`. A cluster has room for one registration and
one provider's socket, and Helm refuses a second release that would take an object of the first.
*/}}

{{- define "tokenferry.labels" -}}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- end -}}

{{/* Takes (list $ NAME), for an object in the release's namespace. */}}
{{- define "tokenferry.metadata" -}}
name: {{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "tokenferry.labels" (first .) | nindent 2 }}
{{- end -}}

{{/* The same, with the label by which a part's pods are selected. */}}
{{- define "tokenferry.partMetadata" -}}
{{ include "tokenferry.metadata" . }}
  app.kubernetes.io/name: {{ last . }}
{{- end -}}

{{/* Takes a dict, and gives the fields that are not empty. */}}
{{- define "tokenferry.optional" -}}
{{- $given := dict -}}
{{- range $field, $value := . }}{{ if $value }}{{ $_ := set $given $field $value }}{{ end }}{{ end -}}
{{- if $given }}{{ toYaml $given }}{{ end -}}
{{- end -}}

{{/* A service account that may do one thing, in every namespace. */}}
{{- define "tokenferry.accountWithRule" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "tokenferry.metadata" (list .root .account) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ .role }}
  labels:
    {{- include "tokenferry.labels" .root | nindent 4 }}
rules:
  - apiGroups: [{{ .apiGroup | quote }}]
    resources: [{{ .resource }}]
    verbs: [{{ .verb }}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ .role }}
  labels:
    {{- include "tokenferry.labels" .root | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ .role }} }
subjects:
  - { kind: ServiceAccount, name: {{ .account }}, namespace: {{ .root.Release.Namespace | quote }} }
{{- end -}}

{{/* Takes (list $ NAME). */}}
{{- define "tokenferry.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "tokenferry.partMetadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: {{ last . }} }
{{- end -}}
