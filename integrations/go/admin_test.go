package tokenferry

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"
)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(request *http.Request) (*http.Response, error) { return f(request) }

func TestListFetchesEachPageWhenItIsNeeded(t *testing.T) {
	s, ctx := startService(t), t.Context()
	for i := range 7 {
		must(s.AppConnections.Create(ctx, AppConnectionSpec{Name: fmt.Sprint("app & co ", i), Description: []string{"even", "odd"}[i%2]}))
	}
	calls := 0
	counting := must(NewAdmin(s.url, AdminToken(adminToken), &http.Client{Transport: roundTripper(func(request *http.Request) (*http.Response, error) {
		calls++
		return http.DefaultTransport.RoundTrip(request)
	})}))
	idsUpTo := func(last int64, filter Filter) (ids []int64) {
		calls = 0
		for connection, err := range counting.AppConnections.List(ctx, filter) {
			if ids = append(ids, must(connection, err).ID); connection.ID == last {
				break
			}
		}
		return ids
	}

	wantJSON(t, []any{idsUpTo(0, Filter{PageSize: 2}), calls}, `[[1,2,3,4,5,6,7],4]`)
	wantJSON(t, []any{idsUpTo(3, Filter{PageSize: 2}), calls}, `[[1,2,3],2]`)
	wantJSON(t, idsUpTo(0, Filter{PageSize: 2, Text: "ODD"}), `[2,4,6]`)
	wantJSON(t, must(s.AppConnections.Find(ctx, "App & Co 4")).ID, `5`)
	wantKind(t, failure(s.AppConnections.Find(ctx, "app")), ErrNotFound)

	var failures []error
	for _, err := range s.AppConnections.List(ctx, Filter{Type: "spiffe"}) {
		failures = append(failures, err)
	}
	wantKind(t, errors.Join(failures...), ErrInvalid)
}

func TestEachTypeOfMethodComesBackAsItWasSent(t *testing.T) {
	s, ctx := startService(t), t.Context()
	ledger := must(s.AppConnections.Create(ctx, AppConnectionSpec{Name: "ledger", Scopes: []string{"read"}}))
	rules := JWTChecks{SingleUse: true, CustomClaimRules: map[string]ClaimRule{
		"team": {AnyOf: []string{"a", "b"}}, "env": {Not: []string{"dev"}}, "groups": {All: []string{"x", "y"}},
	}}
	for _, config := range []MethodConfig{
		&K8sSA{Issuer: "https://cluster.example.com", AllowedNamespaces: []string{"a"}, AllowedSANames: []string{"b"}},
		&AWSIAM{AllowedARNs: []string{"arn:aws:iam::111122223333:role/etl"}},
		&GCPIAM{AllowedEmails: []string{"job@demo.iam.gserviceaccount.com"}},
		&AzureMSI{TenantID: "7d4e1f08-92ab-4c63-8e15-b0a6c3d9f247", AllowedObjectIDs: []string{"c95a07d3-1e68-4b2f-a473-58f0e6b1d92c"}},
		&OIDCGeneric{ExpectedIssuer: "https://ci.example.com", Subject: "job", JWTChecks: rules},
		&SPIFFE{TrustDomain: "example.com", BundleEndpointURL: "https://example.com/bundle", AllowedSPIFFEIDs: []string{"spiffe://example.com/a"}},
	} {
		must(s.Methods.Create(ctx, MethodSpec{Name: config.Type(), AppConnectionID: ledger.ID, Config: config}))
		stored := must(s.Methods.Find(ctx, config.Type()))
		if !reflect.DeepEqual(stored.Config, config) {
			t.Errorf("got %+v, want %+v", stored.Config, config)
		}
		wantJSON(t, must(s.Methods.Edit(ctx, stored.ID, func(*MethodSpec) {})).Version, `1`)
	}

	var names []string
	everyFilter := Filter{Type: "spiffe", Health: "unused", AppConnectionID: ledger.ID, UnusedSince: time.Now().Add(time.Hour), Brief: true}
	for method, err := range s.Methods.List(ctx, everyFilter) {
		names = append(names, must(method, err).Name)
	}
	wantJSON(t, names, `["spiffe"]`)
}

func TestEditSendsOnlyWhatDiffers(t *testing.T) {
	s, ctx := startService(t), t.Context()
	ledger := must(s.AppConnections.Create(ctx, AppConnectionSpec{Name: "ledger", Scopes: []string{"read"}}))
	id := must(s.Methods.Create(ctx, s.jobSpec("ci", ledger.ID))).ID
	rules := Object{"one": "a", "gone": "b", "turned": Object{"not": "c"}}
	must(s.Methods.Patch(ctx, id, 1, Object{"token_ttl_seconds": 60, "config": Object{"custom_claim_rules": rules}}))

	edited := must(s.Methods.Edit(ctx, id, func(spec *MethodSpec) {
		rules := spec.Config.(*OIDCGeneric).CustomClaimRules
		delete(rules, "gone")
		rules["turned"] = ClaimRule{All: rules["turned"].Not}
		spec.TokenTTLSeconds = 0
	}))
	wantJSON(t, []any{edited.TokenTTLSeconds, edited.InheritsScopes, edited.Scopes}, `[3600,true,["read"]]`)
	stored := must(s.Methods.Untyped().Get(ctx, id))
	wantJSON(t, stored["config"].(map[string]any)["custom_claim_rules"], `{"one":"a","turned":{"all":["c"]}}`)

	edited = must(s.Methods.Edit(ctx, id, func(spec *MethodSpec) { spec.Scopes = []string{} }))
	wantJSON(t, []any{edited.InheritsScopes, edited.Scopes}, `[false,[]]`)

	// A faulty rule must not pass for no rule, nor for a part of itself.
	for _, rule := range []ClaimRule{{}, {AnyOf: []string{}}, {Not: []string{"a"}, All: []string{"c"}}} {
		for _, claim := range []string{"new", "turned"} {
			if failure(s.Methods.Edit(ctx, id, func(spec *MethodSpec) { spec.Config.(*OIDCGeneric).CustomClaimRules[claim] = rule })) == nil {
				t.Errorf("saved %+v as %s", rule, claim)
			}
		}
	}
}

func TestAStaleVersionOverwritesNothing(t *testing.T) {
	s, ctx := startService(t), t.Context()
	id := must(s.AppConnections.Create(ctx, AppConnectionSpec{Name: "ledger"})).ID
	wantKind(t, failure(s.AppConnections.Edit(ctx, id, func(spec *AppConnectionSpec) {
		must(s.AppConnections.Patch(ctx, id, AnyVersion, Object{"disabled": true}))
		spec.Description = "late"
	})), ErrStale)
	wantKind(t, failure(s.AppConnections.Patch(ctx, id, 0, Object{"disabled": false})), ErrStale)
	wantKind(t, s.AppConnections.Delete(ctx, id, 1), ErrStale)

	stored := must(s.AppConnections.Get(ctx, id))
	wantJSON(t, []any{stored.Disabled, stored.Description}, `[true,""]`)
	wantJSON(t, s.AppConnections.Delete(ctx, id, stored.Version), `null`)
	wantKind(t, failure(s.AppConnections.Get(ctx, id)), ErrNotFound)
}

func TestClusterIssuerGainsAKey(t *testing.T) {
	s, ctx := startService(t), t.Context()
	newKey := func() string {
		key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(key.Public()))}))
	}
	first := must(s.ClusterIssuers.Create(ctx, ClusterIssuerSpec{Name: "edge", PublicKeys: []any{newKey()}}))
	second := must(s.ClusterIssuers.Edit(ctx, first.ID, func(spec *ClusterIssuerSpec) { spec.PublicKeys = append(spec.PublicKeys, newKey()) }))
	if len(second.PublicKeys) != 2 || !reflect.DeepEqual(second.PublicKeys[0], first.PublicKeys[0]) || !strings.HasPrefix(second.Issuer, s.url) {
		t.Errorf("got %+v after %+v", second, first)
	}
}

func TestErrorsOfTheAdminAPI(t *testing.T) {
	s, ctx := startService(t), t.Context()
	as := func(token any) *Admin { return must(NewAdmin(s.url, AdminToken(token.(string)), nil)) }
	newAdmin := func(name, role string) *Admin {
		return as(must(Collection[Object, Object]{s.Admin, "/admins"}.Create(ctx, Object{"name": name, "role": role}))["token"])
	}
	ledger := AppConnectionSpec{Name: "ledger"}
	must(s.AppConnections.Create(ctx, ledger))

	wantKind(t, failure(s.AppConnections.Create(ctx, ledger)), ErrConflict)
	wantKind(t, failure(as("wrong").WhoAmI(ctx)), ErrRefused)
	wantKind(t, failure(as("two words").WhoAmI(ctx)), nil)
	wantKind(t, failure(newAdmin("viewer", "viewer").AppConnections.Create(ctx, ledger)), ErrForbidden)
	err := failure(s.AppConnections.Validate(ctx, AppConnectionSpec{Name: "new", TokenFormat: "jws"}))
	wantKind(t, err, ErrInvalid)
	var reply *Error
	if !errors.As(err, &reply) || reply.Code != "invalid_request" || reply.RequestID == "" || !strings.HasPrefix(reply.Message, "token_format: ") {
		t.Errorf("got %+v", reply)
	}

	first := newAdmin("first", "admin")
	newAdmin("second", "admin")
	wantJSON(t, s.change(ctx, http.MethodPatch, "/settings", AnyVersion, Object{"dual_control": true}, &Object{}), `null`)
	for _, err := range []error{
		failure(first.AppConnections.Create(ctx, AppConnectionSpec{Name: "new"})),
		failure(first.AppConnections.Patch(ctx, 1, 1, Object{"name": "renamed"})),
		first.AppConnections.Delete(ctx, 1, 1),
	} {
		var held *HeldError
		if wantKind(t, err, nil); !errors.As(err, &held) {
			t.Fatalf("got %v", err)
		}
		approval := must(first.Approval(ctx, held.Approval.ID))
		wantJSON(t, []any{approval.Status, approval.Resource, approval.RequestedBy.Name}, `["pending","app_connection","first"]`)
	}
	var summaries []string
	for approval, err := range first.Approvals(ctx, "") {
		summaries = append(summaries, must(approval, err).Summary)
	}
	wantJSON(t, summaries, `["delete app connection ledger","update app connection renamed","create app connection new"]`)
}
