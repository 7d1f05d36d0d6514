package provider

import (
	"encoding/json"
	"slices"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// The three kinds of record, and their attributes.

func withCommonFields(own ...field) []field {
	return append([]field{
		{name: "id", shape: number, role: chosen, isFixed: true, doc: "An id is never used again, even after a deletion."},
		{name: "description", fallback: "", doc: "Text for other admins."},
		{name: "version", shape: number, role: derived, doc: "Counts the record's changes."},
		{name: "created_at", role: derived, doc: "When it was created."},
		{name: "updated_at", role: derived, doc: "When it was last changed."},
	}, own...)
}

var (
	nameField     = field{name: "name", role: required, doc: "Unique, whatever the letter case."}
	clientIDField = field{name: "client_id", role: chosen, isFixed: true,
		doc: "What workloads log in with. It is no secret. Set it only together with id, to keep that of another deployment."}
	disabledField = field{name: "disabled", shape: flag, role: chosen,
		doc: "Stops every login. Only a change to false enables again, so a routine apply never undoes an emergency stop."}
)

var connectionKind = &kind{
	name: "app_connection", label: "app connection",
	doc:     "An API, a cloud or a cluster that workloads call.",
	records: func(admin *tokenferry.Admin) records { return admin.AppConnections.Untyped() },
	fields: withCommonFields(nameField, clientIDField, disabledField,
		field{name: "audience", role: chosen, doc: "The aud of its tokens. Default: urn:tokenferry:app:<id>."},
		field{name: "scopes", shape: texts, fallback: []any{}, doc: "All that its methods can grant."},
		field{name: "require_binding", shape: texts, fallback: []any{}, doc: "What every token must be bound to: dpop, mtls or both."},
		field{name: "token_format", fallback: "access_token", doc: "access_token (the default), jwt or jwt_svid."},
	),
}

var clusterIssuerKind = &kind{
	name: "cluster_issuer", label: "cluster issuer",
	doc:     "The issuer that Tokenferry hosts for a self-managed Kubernetes cluster.",
	records: func(admin *tokenferry.Admin) records { return admin.ClusterIssuers.Untyped() },
	fields: withCommonFields(
		field{name: "name", role: required, isFixed: true, doc: "Part of the issuer's URL: lower-case letters, digits and hyphens."},
		field{name: "public_keys", shape: anyList, role: required, doc: "PEM text, a JWKS, or a list of PEM texts and JWKs."},
		field{name: "issuer", role: derived, doc: "For the API server's --service-account-issuer."},
		field{name: "jwks_uri", role: derived, doc: "Where the keys are published."},
	),
}

var methodKind = &kind{
	name: "method", label: "method",
	doc:     "Which workloads may log in, and what they get. Set the one attribute that is named after its identity type.",
	records: func(admin *tokenferry.Admin) records { return admin.Methods.Untyped() },
	fields: slices.Concat(identityTypes, withCommonFields(nameField, clientIDField, disabledField,
		field{name: "type", role: derived, isFixed: true, doc: "The identity type."},
		field{name: "app_connection_id", shape: number, role: required, doc: "Its own connection."},
		field{name: "other_app_connection_ids", shape: numbers, fallback: []any{}, doc: "Connections that a login can pick instead."},
		field{name: "scopes", shape: texts, doc: "Within its connections'. Default: all of them, but for tokenferry:* scopes."},
		field{name: "tags", shape: texts, fallback: []any{}, doc: "Copied into its tokens."},
		field{name: "token_ttl_seconds", shape: number, fallback: json.Number("3600"), doc: "From 60 to 43200. Default: 3600."},
		field{name: "token_subject", doc: "A template for sub, such as ci:{{claims.repository}}"},
		field{name: "token_claims", shape: anyObject, doc: "Further claims. Each string in it is a template."},
		field{name: "max_logins_per_minute", shape: number, doc: "Counts issued tokens, across instances."},
		field{name: "audience", role: derived, doc: "What a workload's credential must name."},
		field{name: "has_reviewer_token", shape: flag, role: derived, fallback: false, doc: "Whether a reviewer_token is stored."},
	)),
}

var expectedAudienceField = field{name: "expected_audience", doc: "The audience that the credential must name, compared whole."}

func withJWTFields(own ...field) []field {
	return append(own, expectedAudienceField,
		field{name: "jwks", shape: jsonText, doc: "The issuer's public keys as JSON text, in place of fetching them."},
		field{name: "jwks_uri", doc: "Where the issuer's keys are, in place of discovery."},
		field{name: "ca_cert_pem", doc: "The only CAs that are trusted for this method's calls."},
		field{name: "custom_claim_rules", shape: anyObject,
			doc: "Maps a claim's path to a value, a list of alternatives, { not = … } or { all = […] }. * is a wildcard."},
		field{name: "max_token_age_seconds", shape: number, doc: "Refuses a token whose iat is older."},
		field{name: "single_use", shape: flag, doc: "Lets each token log in once."},
	)
}

var identityTypes = []field{
	{name: "k8s_sa", shape: group, doc: "Admits Kubernetes service accounts.", fields: withJWTFields(
		field{name: "issuer", role: required, doc: "The token's iss claim, exactly."},
		field{name: "validation", role: completed, doc: "token_review asks the cluster, and jwks verifies with its keys."},
		field{name: "api_server_url", doc: "Default: issuer."},
		field{name: "reviewer_token", role: secret,
			doc: `Of an account with system:auth-delegator. Leave it out to keep the stored one, or set "" to remove that.`},
		field{name: "allowed_namespaces", shape: texts, role: required, doc: "Namespaces. * is a wildcard."},
		field{name: "allowed_sa_names", shape: texts, role: required, doc: "Service accounts' names. * is a wildcard."},
	)},
	{name: "aws_iam", shape: group, doc: "Admits AWS roles and users.", fields: []field{
		{name: "allowed_arns", shape: texts, role: required, doc: "Regexes, one of which must match the caller's whole ARN."},
		{name: "sts_endpoint", doc: "The only STS origin to accept. Default: any of AWS's own."},
		expectedAudienceField,
	}},
	{name: "gcp_iam", shape: group, doc: "Admits Google service accounts.", fields: withJWTFields(
		field{name: "allowed_emails", shape: texts, doc: "Service accounts' addresses."},
		field{name: "allowed_subjects", shape: texts, doc: "Regexes, one of which must match the account's whole numeric id."},
	)},
	{name: "azure_msi", shape: group, doc: "Admits Azure's managed identities.", fields: withJWTFields(
		field{name: "tenant_id", doc: "The tenant that the token must come from."},
		field{name: "cloud", doc: "public (the default), usgov or china."},
		field{name: "allowed_object_ids", shape: texts, doc: "Object (principal) ids, not client ids."},
	)},
	{name: "oidc_generic", shape: group, doc: "Admits the tokens of any OIDC issuer.", fields: withJWTFields(
		field{name: "expected_issuer", role: required, doc: "The token's iss claim, exactly."},
		field{name: "subject_claim", doc: "The path of the claim that is the subject. Default: sub."},
		field{name: "subject", doc: "The subject. * is a wildcard."},
		field{name: "allowed_subjects", shape: texts, doc: "Regexes, one of which must match the whole subject."},
	)},
	{name: "spiffe", shape: group, doc: "Admits JWT-SVIDs.", fields: withJWTFields(
		field{name: "trust_domain", role: required, doc: "The only trust domain whose SVIDs this method takes."},
		field{name: "trust_bundle", shape: jsonText, doc: "The bundle in SPIFFE's JSON format, as text."},
		field{name: "bundle_endpoint_url", doc: "A bundle endpoint with the https_web profile."},
		field{name: "trust_bundle_pem", doc: "Certificates or public keys of the keys that sign JWT-SVIDs."},
		field{name: "allowed_spiffe_ids", shape: texts, doc: "Regexes, one of which must match the whole SPIFFE ID."},
	)},
}
