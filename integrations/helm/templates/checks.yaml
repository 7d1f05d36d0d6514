{{- /* Values that fit the schema, and still cannot work. This file makes no object. */ -}}
{{- $webhook := .Values.webhook -}}
{{- $csi := .Values.csiProvider -}}
{{- $serve := .Values.serve -}}

{{- /* Or a file that a failed command left empty would count as no CA. */ -}}
{{- range $name, $text := dict "ca" .Values.ca "webhook.ca" $webhook.ca "csiProvider.secretsCa" $csi.secretsCa "serve.extraCa" $serve.extraCa -}}
  {{- if and (kindIs "string" $text) (not $text) }}{{ fail (printf "%s is empty. Give the CA's certificate, or null for none." $name) }}{{ end -}}
{{- end -}}

{{- if or $webhook.enabled $csi.enabled $serve.enabled -}}
{{- $url := include "tokenferry.url" . -}}
{{- $host := include "tokenferry.host" . -}}
{{- $isHttp := hasPrefix "http://" $url -}}

{{- if and $webhook.enabled (not $webhook.inCluster) -}}
  {{- if $isHttp -}}
    {{- fail "Kubernetes calls a webhook over https only. Give an https url, or set webhook.inCluster=true." -}}
  {{- else if regexMatch `\.svc(\.cluster\.local)?$` $host -}}
    {{- fail "The API server does not resolve a Service's name in a webhook's URL. Set webhook.inCluster=true." -}}
  {{- else if $webhook.ca -}}
    {{- fail "webhook.ca needs webhook.inCluster=true. Put the CA of the service's own certificate in ca." -}}
  {{- else if $webhook.sidecarImage -}}
    {{- fail "webhook.sidecarImage needs webhook.inCluster=true. Otherwise each pod names the image in an annotation." -}}
  {{- else if and .Values.audience (not $csi.enabled) -}}
    {{- fail "audience needs webhook.inCluster=true. Otherwise each pod names its audience in an annotation." -}}
  {{- end -}}
{{- end -}}

{{- if $csi.enabled -}}
  {{- /* The hosts that the provider takes for private. */ -}}
  {{- $names := `[\w-]+|[^/]+\.(localhost|internal|local|svc|home\.arpa)` -}}
  {{- $addresses := `(10|127|172\.(1[6-9]|2\d|3[01])|192\.168|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7])|198\.1[89])(\.\d+)+|\[(::1|f[cd]\w\w:.*)\]` -}}
  {{- $private := printf `(?i)^http://(%s|%s)\.?(:\d+)?(/|$)` $names $addresses -}}
  {{- range $name, $text := dict "url" $url "csiProvider.secretsUrl" ($csi.secretsUrl | default "" | trim) -}}
    {{- if and (hasPrefix "http://" $text) (not (regexMatch $private $text)) -}}
      {{- fail (printf "For the CSI provider, %s must use https, a private address, or a private name such as NAME.NAMESPACE.svc: tokens would travel in the clear." $name) -}}
    {{- end -}}
  {{- end -}}
  {{- if and (or $csi.secretsAudience $csi.secretsCa) (not $csi.secretsUrl) -}}
    {{- fail "csiProvider.secretsAudience and csiProvider.secretsCa need csiProvider.secretsUrl." -}}
  {{- end -}}
{{- end -}}

{{- if $serve.enabled -}}
  {{- $ownName := printf `^tokenferry(\.%s(\.svc(\.cluster\.local)?)?)?$` .Release.Namespace -}}
  {{- if not $serve.existingSecret -}}
    {{- fail "Set serve.existingSecret to a Secret with the keys TOKENFERRY_ADMIN_TOKEN and TOKENFERRY_SECRET." -}}
  {{- else if and (gt (int $serve.replicas) 1) (not (include "tokenferry.isStateless" .)) -}}
    {{- fail "The embedded store and the key file belong to one pod. Set serve.replicas=1, or set both serve.aws.table and serve.aws.kmsKeyIds." -}}
  {{- else if and $serve.aws.table (not $serve.aws.region) -}}
    {{- fail "serve.aws.table needs serve.aws.region, such as eu-west-1." -}}
  {{- else if and (regexMatch $ownName $host) (or (eq $isHttp (not (empty $serve.tlsSecret))) (not (hasSuffix $host $url))) -}}
    {{- fail "url names the chart's own Service, which speaks https on port 443 with serve.tlsSecret, and http on port 80 without. Make them agree, and give url no port or path." -}}
  {{- end -}}
  {{- /* For an empty one, serve would make up its own and print the token in the log. The Secret may also come later. */ -}}
  {{- with lookup "v1" "Secret" .Release.Namespace ($serve.existingSecret | default "") -}}
    {{- $data := .data | default dict -}}
    {{- range list "TOKENFERRY_ADMIN_TOKEN" "TOKENFERRY_SECRET" -}}
      {{- if lt (get $data . | b64dec | trim | len) 32 -}}
        {{- fail (printf "The Secret %s needs the key %s, with at least 32 characters. Make them with: openssl rand -hex 32" $serve.existingSecret .) -}}
      {{- end -}}
    {{- end -}}
  {{- end -}}
  {{- if $serve.ingress.enabled -}}
    {{- if or $isHttp (regexMatch `^\[|^[\d.]+$` $host) -}}
      {{- fail "serve.ingress needs a url with https and a host name, such as https://id.example.com" -}}
    {{- else if (urlParse $url).path -}}
      {{- fail "An Ingress has no standard way to strip the path of url. Set serve.ingress.enabled=false, and write one for your controller." -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{- $fromSecret := "Put it in the Secret that serve.existingSecret names." -}}
{{- $podIp := dict "POD_IP" "The chart sets it." -}}
{{- $reservedEnv := dict "webhook" $podIp "csiProvider" $podIp "serve" (dict
  "TOKENFERRY_ADMIN_TOKEN" $fromSecret
  "TOKENFERRY_SECRET" $fromSecret
  "TOKENFERRY_PREVIOUS_SECRET" $fromSecret
  "TOKENFERRY_ISSUER" "Set url."
  "TOKENFERRY_TABLE" "Set serve.aws.table."
  "TOKENFERRY_KMS_KEY_IDS" "Set serve.aws.kmsKeyIds."
  "AWS_REGION" "Set serve.aws.region."
  "NODE_EXTRA_CA_CERTS" "Set serve.extraCa.") -}}
{{- $deadlock := "The pod would wait for a webhook that may be waiting for it." -}}
{{- $reservedLabels := dict "app.kubernetes.io/name" "The chart selects its pods by it." "tokenferry.workload.identity/use" $deadlock -}}
{{- if $webhook.azure }}{{ $_ := set $reservedLabels "azure.workload.identity/use" $deadlock }}{{ end -}}
{{- range $name, $reserved := $reservedEnv -}}
  {{- $part := get $.Values $name -}}
  {{- range $variable := $part.env -}}
    {{- with get $reserved $variable.name }}{{ fail (printf "%s.env must not have %s. %s" $name $variable.name .) }}{{ end -}}
  {{- end -}}
  {{- range $label, $_ := $part.podLabels -}}
    {{- with get $reservedLabels $label }}{{ fail (printf "%s.podLabels must not have %s. %s" $name $label .) }}{{ end -}}
  {{- end -}}
{{- end -}}
