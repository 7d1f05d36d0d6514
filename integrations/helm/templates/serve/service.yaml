{{- $serve := .Values.serve }}
{{- if $serve.enabled }}
{{- $scheme := $serve.tlsSecret | empty | ternary "http" "https" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "tokenferry.partMetadata" (list . "tokenferry") | nindent 2 }}
  {{- with $serve.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $serve.service.type }}
  selector: { app.kubernetes.io/name: tokenferry }
  ports:
    - { name: {{ $scheme }}, port: {{ eq $scheme "https" | ternary 443 80 }}, targetPort: {{ $scheme }} }
{{- if $serve.ingress.enabled }}
{{- $host := include "tokenferry.host" . }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "tokenferry.partMetadata" (list . "tokenferry") | nindent 2 }}
  {{- with $serve.ingress.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  {{- with $serve.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - hosts: [{{ quote $host }}]
      {{- with $serve.ingress.tlsSecret }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: tokenferry, port: { name: {{ $scheme }} } }
{{- end }}
{{- end }}
