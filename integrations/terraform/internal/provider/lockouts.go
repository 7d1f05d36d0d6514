package provider

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// Whom a change would lock out, by the logins that the service has seen.

// trial is a patch of one method, or with the id 0 a new method.
type trial struct {
	methodID int64
	patch    object
}

// To a login, a method that is gone is one that is disabled.
var asDeleted = object{"disabled": true}

// The fields of a connection that a login depends on.
var affectLogins = []string{"disabled", "scopes", "audience", "require_binding", "token_format"}

func (o operation) previewChange(ctx context.Context, p *plan, request object, validation tokenferry.Validation) error {
	changes := func(name string) bool { return !reflect.DeepEqual(validation.Before[name], validation.After[name]) }
	switch {
	case o.kind == methodKind && !hasUnknownRules(p.wanted) && !hasUnknownLinks(p.wanted):
		// A new one too, which can make the logins of its connection's other methods ambiguous.
		return o.preview(ctx, p.wanted, []trial{{p.prior.id(), o.withPlannedConnections(request, validation.After)}})
	case p.isCreation():
		return nil
	case holds(p.wanted, unknown{}):
		o.warn("Whom this change locks out can be told only at apply, when all of its values are known.")
	case o.kind == connectionKind && slices.ContainsFunc(affectLogins, changes):
		return o.previewConnection(ctx, p)
	case o.kind == clusterIssuerKind:
		return o.warnOfRemovedKeys(ctx, p.prior.view, validation)
	}
	return nil
}

func (o operation) previewConnection(ctx context.Context, p *plan) error {
	var trials []trial
	for method, err := range o.admin.Methods.Untyped().List(ctx, tokenferry.Filter{AppConnectionID: p.prior.id(), Brief: true}) {
		if err != nil {
			return err
		}
		trials = append(trials, trial{integer(method["id"]), o.withPlannedConnections(nil, method)})
	}
	return o.preview(ctx, p.wanted, trials)
}

// previewDeletion has nothing to try for a connection: one that has methods cannot be deleted.
func (o operation) previewDeletion(ctx context.Context, prior object) error {
	if prior["disabled"] == true {
		o.warn("It is disabled. If this plan creates another record in its place, that one does not inherit the stop.")
	}
	var trials []trial
	switch o.kind {
	case methodKind:
		trials = append(trials, trial{integer(prior["id"]), asDeleted})
	case clusterIssuerKind:
		methods, err := o.methodsTrusting(ctx, prior)
		if err != nil {
			return err
		}
		for id := range methods {
			trials = append(trials, trial{id, asDeleted})
		}
	}
	return o.preview(ctx, prior, trials)
}

// methodsTrusting gives the names, by id, of the methods that verify with a hosted issuer's keys.
func (o operation) methodsTrusting(ctx context.Context, issuer object) (map[int64]string, error) {
	names := map[int64]string{}
	for method, err := range o.admin.Methods.Untyped().List(ctx, tokenferry.Filter{Text: fmt.Sprint(issuer["name"]), Brief: true}) {
		if err != nil {
			return nil, err
		}
		config := configOf(methodKind.view(method))
		isNamed := config["issuer"] == issuer["issuer"] || config["expected_issuer"] == issuer["issuer"]
		discovers := isNamed && config["jwks"] == nil && config["jwks_uri"] == nil && config["validation"] != "token_review"
		if discovers || config["jwks_uri"] == issuer["jwks_uri"] {
			names[integer(method["id"])] = fmt.Sprint(method["name"])
		}
	}
	return names, nil
}

// warnOfRemovedKeys names no workloads: the service does not record which key signed a login.
func (o operation) warnOfRemovedKeys(ctx context.Context, issuer object, validation tokenferry.Validation) error {
	before, _ := validation.Before["public_keys"].([]any)
	after, _ := validation.After["public_keys"].([]any)
	var removed []string
	for _, key := range before {
		if jwk, _ := key.(object); !slices.ContainsFunc(after, func(kept any) bool { return reflect.DeepEqual(kept, key) }) {
			removed = append(removed, fmt.Sprint(jwk["kid"]))
		}
	}
	if removed == nil {
		return nil
	}
	methods, err := o.methodsTrusting(ctx, issuer)
	if len(methods) > 0 {
		o.warn(fmt.Sprintf("This removes the keys with the kid %s. Tokens that they have signed no longer log in by the methods %s.",
			strings.Join(removed, ", "), strings.Join(slices.Sorted(maps.Values(methods)), ", ")))
	}
	return err
}
