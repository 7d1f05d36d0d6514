package tokenferry

import (
	"encoding/json"
	"errors"
)

// MethodConfig is a pointer to one of [K8sSA], [AWSIAM], [GCPIAM], [AzureMSI], [OIDCGeneric] and [SPIFFE].
// Every rule in it must hold. A nil list is no rule, and the service refuses an empty one.
type MethodConfig interface {
	// Type is the identity type's name in the API.
	Type() string
}

func newConfig(typeName string) MethodConfig {
	for _, config := range []MethodConfig{&K8sSA{}, &AWSIAM{}, &GCPIAM{}, &AzureMSI{}, &OIDCGeneric{}, &SPIFFE{}} {
		if config.Type() == typeName {
			return config
		}
	}
	return nil
}

func (*K8sSA) Type() string       { return "k8s_sa" }
func (*AWSIAM) Type() string      { return "aws_iam" }
func (*GCPIAM) Type() string      { return "gcp_iam" }
func (*AzureMSI) Type() string    { return "azure_msi" }
func (*OIDCGeneric) Type() string { return "oidc_generic" }
func (*SPIFFE) Type() string      { return "spiffe" }

// JWTChecks are the fields of every type whose credential is a JWT.
type JWTChecks struct {
	ExpectedAudience string `json:"expected_audience,omitzero"`
	// JWKS holds the issuer's public keys, and JWKSURI says where they are. Either replaces discovery.
	JWKS    Object `json:"jwks,omitzero"`
	JWKSURI string `json:"jwks_uri,omitzero"`
	// CACertPEM holds the only CAs that are trusted for this method's calls.
	CACertPEM string `json:"ca_cert_pem,omitzero"`
	// CustomClaimRules are keyed by a claim's path.
	CustomClaimRules   map[string]ClaimRule `json:"custom_claim_rules,omitzero"`
	MaxTokenAgeSeconds int64                `json:"max_token_age_seconds,omitzero"`
	SingleUse          bool                 `json:"single_use,omitzero"`
}

// K8sSA admits Kubernetes service accounts.
type K8sSA struct {
	Issuer string `json:"issuer"`
	// Validation is "token_review" or "jwks".
	Validation   string `json:"validation,omitzero"`
	APIServerURL string `json:"api_server_url,omitzero"`
	// ReviewerToken is never read back, and an edit that leaves it empty keeps the stored one.
	ReviewerToken string `json:"reviewer_token,omitzero"`
	// In these, * is a wildcard.
	AllowedNamespaces []string `json:"allowed_namespaces"`
	AllowedSANames    []string `json:"allowed_sa_names"`
	JWTChecks
}

// AWSIAM admits AWS roles and users.
type AWSIAM struct {
	// AllowedARNs are regexes.
	AllowedARNs      []string `json:"allowed_arns"`
	STSEndpoint      string   `json:"sts_endpoint,omitzero"`
	ExpectedAudience string   `json:"expected_audience,omitzero"`
}

// GCPIAM admits Google service accounts.
type GCPIAM struct {
	AllowedEmails []string `json:"allowed_emails,omitzero"`
	// AllowedSubjects are regexes.
	AllowedSubjects []string `json:"allowed_subjects,omitzero"`
	JWTChecks
}

// AzureMSI admits Azure's managed identities.
type AzureMSI struct {
	TenantID string `json:"tenant_id,omitzero"`
	// Cloud is "public", "usgov" or "china".
	Cloud            string   `json:"cloud,omitzero"`
	AllowedObjectIDs []string `json:"allowed_object_ids,omitzero"`
	JWTChecks
}

// OIDCGeneric admits the tokens of any OIDC issuer.
type OIDCGeneric struct {
	ExpectedIssuer string `json:"expected_issuer"`
	SubjectClaim   string `json:"subject_claim,omitzero"`
	// In Subject, * is a wildcard. AllowedSubjects are regexes.
	Subject         string   `json:"subject,omitzero"`
	AllowedSubjects []string `json:"allowed_subjects,omitzero"`
	JWTChecks
}

// SPIFFE admits JWT-SVIDs.
type SPIFFE struct {
	TrustDomain       string `json:"trust_domain"`
	TrustBundle       Object `json:"trust_bundle,omitzero"`
	BundleEndpointURL string `json:"bundle_endpoint_url,omitzero"`
	TrustBundlePEM    string `json:"trust_bundle_pem,omitzero"`
	// AllowedSPIFFEIDs are regexes.
	AllowedSPIFFEIDs []string `json:"allowed_spiffe_ids,omitzero"`
	JWTChecks
}

// ClaimRule has exactly one of its lists. In each value, * is a wildcard.
type ClaimRule struct {
	// AnyOf holds if the claim matches one of these.
	AnyOf []string `json:"-"`
	// Not holds if the claim is there, and matches none of these.
	Not []string `json:"not,omitzero"`
	// All holds if each of these matches the claim, or one of its elements.
	All []string `json:"all,omitzero"`
}

// MarshalJSON leaves it to the service to refuse a rule that is empty, or has both Not and All.
func (r ClaimRule) MarshalJSON() ([]byte, error) {
	type plain ClaimRule
	switch {
	case r.AnyOf == nil:
		return json.Marshal(plain(r))
	case r.Not != nil || r.All != nil:
		return nil, errors.New("a claim rule has only one of AnyOf, Not and All")
	}
	return json.Marshal(r.AnyOf)
}

// UnmarshalJSON also takes one value in place of a list.
func (r *ClaimRule) UnmarshalJSON(content []byte) error {
	var anyOf oneOrMore
	if json.Unmarshal(content, &anyOf) == nil {
		*r = ClaimRule{AnyOf: anyOf}
		return nil
	}
	var operators struct{ Not, All oneOrMore }
	err := json.Unmarshal(content, &operators)
	*r = ClaimRule{Not: operators.Not, All: operators.All}
	return err
}

type oneOrMore []string

func (values *oneOrMore) UnmarshalJSON(content []byte) error {
	var one string
	if json.Unmarshal(content, &one) == nil {
		*values = oneOrMore{one}
		return nil
	}
	return json.Unmarshal(content, (*[]string)(values))
}
