{{/* What users wrote, read as the tokenferry command reads its flags. No message repeats a value: it may be a secret. */}}

{{/* Takes (list NAME VALUE). Spelt as the service spells its own issuer, since the two are compared as audiences. */}}
{{- define "tokenferry.readUrl" -}}
{{- $text := last . | default "" | trim -}}
{{- if regexMatch `^https?://([\w.-]+|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?(/([\w.~!$&'()*+,;=:@/-]|%[0-9A-Fa-f]{2})*)?$` $text -}}
  {{- $origin := regexFind `^https?://[^/]+` $text -}}
  {{- $port := regexFind `:\d+$` $origin -}}
  {{- $host := regexReplaceAll `^https?://|:\d+$` (lower $origin) "" -}}
  {{- /* The service would respell each of these, or refuse it. */ -}}
  {{- if or (hasPrefix ":0" $port) (gt (trimPrefix ":" $port | atoi) 65535) -}}
    {{- fail (printf "The port in %s must be from 1 to 65535, with no leading zero." (first .)) -}}
  {{- else if regexMatch `(?i)/(\.|%2e){1,2}(/|$)` $text -}}
    {{- fail (printf "No part of %s may be . or .." (first .)) -}}
  {{- else if ne $host (include "tokenferry.usualHost" $host) -}}
    {{- fail (printf "Write the address in %s in its usual, shortest form, such as 10.0.0.1 or [fd00::1]." (first .)) -}}
  {{- end -}}
  {{- regexReplaceAll `^(https://.*):443$|^(http://.*):80$` (lower $origin) "${1}${2}" -}}
  {{- regexReplaceAll `/+$` (trimPrefix $origin $text) "" -}}
{{- else -}}
  {{- fail (printf "Set %s to a URL in ASCII with no query, fragment or password, such as https://id.example.com" (first .)) -}}
{{- end -}}
{{- end -}}

{{/* Takes a host in lower case, and gives it back only if a URL parser would. IPv6 has :: for its longest run of zeros. */}}
{{- define "tokenferry.usualHost" -}}
{{- if hasPrefix "[" . -}}
  {{- $zeros := repeat (regexFindAll `\w+` . 8 | len | sub 8 | int) "0:" -}}
  {{- $groups := printf ":%s:" (trimAll "[]" . | replace "::" (print ":" $zeros) | trimAll ":") -}}
  {{- if regexMatch `^(:(0|[1-9a-f]\w{0,3})){8}:$` $groups -}}
    {{- range untilStep 8 1 -1 -}}
      {{- if not (contains "::" $groups) }}{{ $groups = regexSplit (printf `(:0){%d}:` .) $groups 2 | join "::" }}{{ end -}}
    {{- end -}}
    [{{ regexReplaceAll `^:\b|\b:$` $groups "" }}]
  {{- end -}}
{{- else if or (not (regexMatch `(^|\.)(\d+|0x[0-9a-f]*)\.?$` .)) (regexMatch `^((25[0-5]|(2[0-4]|1\d|[1-9])?\d)\.){4}$` (print . ".")) -}}
  {{- . -}}
{{- end -}}
{{- end -}}

{{- define "tokenferry.url" -}}
{{- include "tokenferry.readUrl" (list "url" .Values.url) -}}
{{- end -}}

{{- define "tokenferry.host" -}}
{{- regexReplaceAll `:\d+$` (urlParse (include "tokenferry.url" .)).host "" -}}
{{- end -}}

{{/* Takes (list NAME VALUE). */}}
{{- define "tokenferry.readLine" -}}
{{- $text := last . | default "" | trim -}}
{{- if regexMatch `[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]` $text -}}
  {{- fail (printf "%s must be one line, with no control or invisible characters." (first .)) -}}
{{- end -}}
{{- $text -}}
{{- end -}}

{{- define "tokenferry.audience" -}}
{{- include "tokenferry.readLine" (list "audience" .Values.audience) -}}
{{- end -}}

{{- define "tokenferry.image" -}}
{{- required "Set image. None is published: build Tokenferry's Dockerfile, and push it." .Values.image -}}
{{- end -}}

{{/* Takes (list NAME VALUE). Gives only the certificates, from PEM as people paste it, or from base64 as in a caBundle. */}}
{{- define "tokenferry.certificates" -}}
{{- $name := first . -}}
{{- $text := last . -}}
{{- if not (contains "-----" $text) }}{{ $text = regexReplaceAll `\s` $text "" | b64dec }}{{ end -}}
{{- $text = regexReplaceAll `\\[rn]` $text "\n" -}}
{{- $blocks := regexFindAll `-----BEGIN CERTIFICATE-----[A-Za-z0-9+/=\s]+-----END CERTIFICATE-----` $text -1 -}}
{{- if contains "PRIVATE KEY" $text -}}
  {{- fail (printf "%s holds a private key. Give only the CA's certificate." $name) -}}
{{- else if or (not $blocks) (ne (len $blocks) (len (regexFindAll "-----BEGIN " $text -1))) -}}
  {{- fail (printf "%s must hold whole PEM certificates in UTF-8, and nothing else. Pass a file with: --set-file %s=ca.pem" $name $name) -}}
{{- end -}}
{{- range $blocks -}}
  {{- $body := regexReplaceAll `-----[A-Z ]+-----|\s` . "" -}}
  {{- if ne (b64dec $body | b64enc) $body }}{{ fail (printf "%s has a damaged PEM block. Paste it again, whole." $name) }}{{ end -}}
  {{- printf "-----BEGIN CERTIFICATE-----\n%s-----END CERTIFICATE-----\n" (regexReplaceAll `.{1,64}` $body "${0}\n") -}}
{{- end -}}
{{- end -}}

{{/* Takes (list FLAG VALUE ...), and gives an item of `args` for each value that is set. The kubelet would expand $(NAME). */}}
{{- define "tokenferry.flags" -}}
{{- $args := list -}}
{{- range chunk 2 . -}}
  {{- if last . }}{{ $args = append $args (printf "- %s" (printf "--%s=%s" (first .) (last . | replace "$" "$$") | toJson)) }}{{ end -}}
{{- end -}}
{{- join "\n" $args -}}
{{- end -}}

{{/* Empty unless both the store and the keys are in AWS, so that `serve` keeps nothing of its own. */}}
{{- define "tokenferry.isStateless" -}}
{{- if and .Values.serve.aws.table .Values.serve.aws.kmsKeyIds }}true{{ end -}}
{{- end -}}
