package provider

import (
	"reflect"

	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// The service tidies what it stores: it trims text, drops repeats, rewrites PEM and turns keys into JWKs. Another
// spelling of the same value is no change. Which spellings are the same is known from the service's own validation,
// whose outcome is compared with what it has stored.

// keepSpelling returns `fresh`, but with the value from `prior` wherever the two views agree and mayKeep allows it.
// Each attribute is decided by itself, so that a plan does not change when another one becomes known.
func keepSpelling(fields []field, prior, fresh values, one, other object, mayKeep func(f field, prior, fresh tftypes.Value) bool) values {
	kept := values{}
	for _, f := range fields {
		was, is := prior[f.name], fresh[f.name]
		oneInner, _ := one[f.name].(object)
		otherInner, _ := other[f.name].(object)
		switch {
		case f.shape == group && valuesOf(was) != nil && valuesOf(is) != nil:
			kept[f.name] = f.value(keepSpelling(f.fields, valuesOf(was), valuesOf(is), oneInner, otherInner, mayKeep))
		case f.role != derived && reflect.DeepEqual(one[f.name], other[f.name]) && mayKeep(f, was, is):
			kept[f.name] = was
		default:
			kept[f.name] = is
		}
	}
	return kept
}

func inState(field, tftypes.Value, tftypes.Value) bool { return true }

// inPlan is Terraform's own rule for when a plan may have the prior value in place of the configured one.
func inPlan(f field, prior, configured tftypes.Value) bool {
	return !prior.IsNull() && (!configured.IsNull() || f.role == completed) && configured.IsFullyKnown()
}
