package tokenferry

import "time"

// Stored is what the service adds to every record.
type Stored struct {
	ID        int64     `json:"id"`
	Version   int64     `json:"version"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// AppConnectionSpec describes an API, a cloud or a cluster that workloads call. A zero field has its default.
type AppConnectionSpec struct {
	// ID chooses the id of a new record, and ClientID beside it keeps the one from another deployment.
	ID          int64  `json:"id,omitzero"`
	ClientID    string `json:"client_id,omitzero"`
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`
	// Audience is the aud of its tokens.
	Audience string `json:"audience,omitzero"`
	// Scopes are all that its methods can grant.
	Scopes []string `json:"scopes,omitzero"`
	// RequireBinding holds "dpop", "mtls" or both.
	RequireBinding []string `json:"require_binding,omitzero"`
	// TokenFormat is "access_token", "jwt" or "jwt_svid".
	TokenFormat string `json:"token_format,omitzero"`
	Disabled    bool   `json:"disabled,omitzero"`
}

// AppConnection is an [AppConnectionSpec] as the service has stored it.
type AppConnection struct {
	Stored
	ClientID       string   `json:"client_id"`
	Name           string   `json:"name"`
	Description    string   `json:"description"`
	Audience       string   `json:"audience"`
	Scopes         []string `json:"scopes"`
	RequireBinding []string `json:"require_binding"`
	TokenFormat    string   `json:"token_format"`
	Disabled       bool     `json:"disabled"`
	Warnings       []string `json:"warnings"`
}

// Spec returns what an admin has set, without the ids.
func (c AppConnection) Spec() AppConnectionSpec {
	return AppConnectionSpec{
		Name: c.Name, Description: c.Description, Audience: c.Audience, Scopes: c.Scopes,
		RequireBinding: c.RequireBinding, TokenFormat: c.TokenFormat, Disabled: c.Disabled,
	}
}

// ClusterIssuerSpec describes the issuer that the service hosts for a self-managed cluster.
type ClusterIssuerSpec struct {
	// ID chooses the id of a new record.
	ID int64 `json:"id,omitzero"`
	// Name is part of the issuer's URL, and cannot be changed.
	Name        string `json:"name"`
	Description string `json:"description,omitzero"`
	// PublicKeys are strings of PEM text, or JWKs.
	PublicKeys []any `json:"public_keys"`
}

// ClusterIssuer is a [ClusterIssuerSpec] as the service has stored it.
type ClusterIssuer struct {
	Stored
	Name        string   `json:"name"`
	Description string   `json:"description"`
	PublicKeys  []Object `json:"public_keys"`
	Issuer      string   `json:"issuer"`
	JWKSURI     string   `json:"jwks_uri"`
}

// Spec returns what an admin has set, without the id.
func (i ClusterIssuer) Spec() ClusterIssuerSpec {
	spec := ClusterIssuerSpec{Name: i.Name, Description: i.Description}
	for _, key := range i.PublicKeys {
		spec.PublicKeys = append(spec.PublicKeys, key)
	}
	return spec
}

// Actor is an admin or a workload, as the audit trail names them.
type Actor struct {
	// Kind is "bootstrap", "admin" or "workload".
	Kind string `json:"kind"`
	// ID is a named admin's, or that of a workload's method.
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// Approval is a request under dual control.
type Approval struct {
	ID     int64  `json:"id"`
	Action string `json:"action"`
	// Status is "pending", "approved", "rejected", "expired", "stale" or "redeemed".
	Status          string    `json:"status"`
	Summary         string    `json:"summary"`
	RequestedBy     Actor     `json:"requested_by"`
	CreatedAt       time.Time `json:"created_at"`
	ExpiresAt       time.Time `json:"expires_at"`
	ApprovalsNeeded int64     `json:"approvals_needed"`
	ApprovedBy      []Actor   `json:"approved_by"`

	// The rest is set for a change to one record. Before is nil for a creation, and After for a deletion.
	Resource string `json:"resource"`
	Before   Object `json:"before"`
	After    Object `json:"after"`
}

// Preview says what a change to a method does to the workloads that have logged in, or lately tried to.
type Preview struct {
	Kept         []PreviewItem `json:"kept"`
	Lost         []PreviewItem `json:"lost"`
	Gained       []PreviewItem `json:"gained"`
	Unknown      []PreviewItem `json:"unknown"`
	StillRefused []PreviewItem `json:"still_refused"`
	Incomplete   bool          `json:"incomplete"`
	// RetentionDays is 0 if the inventory is off, and then the lists say nothing.
	RetentionDays int64    `json:"retention_days"`
	Warnings      []string `json:"warnings"`
}

// PreviewItem is one workload.
type PreviewItem struct {
	Subject    string    `json:"subject"`
	Alias      string    `json:"alias"`
	LastSeenAt time.Time `json:"last_seen_at"`
	// MethodID is set for the workload of another method, whose login the change makes ambiguous.
	MethodID int64 `json:"method_id"`
	// Checks are those that would fail.
	Checks []Check `json:"checks"`
	// Reason says why the outcome is unknown.
	Reason string `json:"reason"`
	// IssuedSub is set if the sub of its tokens changes.
	IssuedSub *SubChange `json:"issued_sub"`
}

// SubChange is the sub of a workload's tokens, before and after a change.
type SubChange struct {
	Before string `json:"before"`
	After  string `json:"after"`
}

// Check is one step of a login's verdict.
type Check struct {
	Name      string `json:"name"`
	OK        bool   `json:"ok"`
	Expected  string `json:"expected"`
	Presented string `json:"presented"`
	Hint      string `json:"hint"`
}
