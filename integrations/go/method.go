package tokenferry

import (
	"encoding/json"
	"time"
)

// MethodSpec says which workloads may log in, and what they get. A zero field has its default.
type MethodSpec struct {
	// ID chooses the id of a new record, and ClientID beside it keeps the one from another deployment.
	ID          int64  `json:"id,omitzero"`
	ClientID    string `json:"client_id,omitzero"`
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`
	// Config also decides the method's type, which cannot be changed.
	Config                MethodConfig `json:"config,omitzero"`
	AppConnectionID       int64        `json:"app_connection_id"`
	OtherAppConnectionIDs []int64      `json:"other_app_connection_ids,omitzero"`
	// Scopes are those of the connections if it is nil, and none if it is empty.
	Scopes          []string `json:"scopes,omitzero"`
	Tags            []string `json:"tags,omitzero"`
	TokenTTLSeconds int64    `json:"token_ttl_seconds,omitzero"`
	// TokenSubject, and each string in TokenClaims, is a template.
	TokenSubject       string `json:"token_subject,omitzero"`
	TokenClaims        Object `json:"token_claims,omitzero"`
	MaxLoginsPerMinute int64  `json:"max_logins_per_minute,omitzero"`
	Disabled           bool   `json:"disabled,omitzero"`
}

// MarshalJSON adds the type.
func (s MethodSpec) MarshalJSON() ([]byte, error) {
	type plain MethodSpec
	typed := struct {
		plain
		Type string `json:"type,omitzero"`
	}{plain: plain(s)}
	if s.Config != nil {
		typed.Type = s.Config.Type()
	}
	return json.Marshal(typed)
}

// Method is a [MethodSpec] as the service has stored it, with what the service knows of its use.
type Method struct {
	Stored
	ClientID    string `json:"client_id"`
	Name        string `json:"name"`
	Description string `json:"description"`
	Type        string `json:"type"`
	// Config is nil for a type that this package does not know.
	Config                MethodConfig `json:"config"`
	AppConnectionID       int64        `json:"app_connection_id"`
	OtherAppConnectionIDs []int64      `json:"other_app_connection_ids"`
	Scopes                []string     `json:"scopes"`
	InheritsScopes        bool         `json:"inherits_scopes"`
	Tags                  []string     `json:"tags"`
	TokenTTLSeconds       int64        `json:"token_ttl_seconds"`
	TokenSubject          string       `json:"token_subject"`
	TokenClaims           Object       `json:"token_claims"`
	MaxLoginsPerMinute    int64        `json:"max_logins_per_minute"`
	Disabled              bool         `json:"disabled"`
	// Audience is what a credential must name.
	Audience         string `json:"audience"`
	HasReviewerToken bool   `json:"has_reviewer_token"`

	// A brief list leaves out the rest.
	Warnings []string `json:"warnings"`
	// Health is "healthy", "failing", "unused" or "disabled".
	Health        string    `json:"health"`
	LastUsedAt    time.Time `json:"last_used_at"`
	LastFailure   Object    `json:"last_failure"`
	LastError     Object    `json:"last_error"`
	WorkloadCount int64     `json:"workload_count"`
}

// UnmarshalJSON picks the Config by the type.
func (m *Method) UnmarshalJSON(content []byte) error {
	type plain Method
	*m = Method{}
	reply := struct {
		*plain
		Config json.RawMessage `json:"config"`
	}{plain: (*plain)(m)}
	if err := decodeJSON(content, &reply); err != nil {
		return err
	}
	if m.Config = newConfig(m.Type); m.Config == nil {
		return nil
	}
	return decodeJSON(reply.Config, m.Config)
}

// Spec returns what an admin has set, without the ids.
func (m Method) Spec() MethodSpec {
	spec := MethodSpec{
		Name: m.Name, Description: m.Description, Config: m.Config,
		AppConnectionID: m.AppConnectionID, OtherAppConnectionIDs: m.OtherAppConnectionIDs,
		Tags: m.Tags, TokenTTLSeconds: m.TokenTTLSeconds, TokenSubject: m.TokenSubject, TokenClaims: m.TokenClaims,
		MaxLoginsPerMinute: m.MaxLoginsPerMinute, Disabled: m.Disabled,
	}
	if !m.InheritsScopes {
		spec.Scopes = m.Scopes
	}
	return spec
}
