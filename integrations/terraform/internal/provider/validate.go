package provider

import (
	"context"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/path"
	"github.com/hashicorp/terraform-plugin-framework/resource"
)

// ValidateConfig refuses what the service would never get to see. Terraform calls it again once all is known.
func (r *recordResource) ValidateConfig(_ context.Context, req resource.ValidateConfigRequest, resp *resource.ValidateConfigResponse) {
	view := r.side(req.Config.Raw).view
	refuseNulls(&resp.Diagnostics, path.Empty(), r.kind.fields, view)
	if r.kind == methodKind {
		requireOneType(&resp.Diagnostics, view)
	}
}

// In a patch, null removes. An unset variable must not silently take a claim's rule away.
func refuseNulls(diagnostics *diag.Diagnostics, parent path.Path, fields []field, view object) {
	for _, f := range fields {
		at := parent.AtName(f.name)
		if inner, isSet := view[f.name].(object); isSet && f.shape == group {
			refuseNulls(diagnostics, at, f.fields, inner)
		} else if view[f.name] != nil && holds(view[f.name], nil) {
			diagnostics.AddAttributeError(at, "A null within "+at.String(), "Leave out what you do not mean to set.")
		}
	}
}

func requireOneType(diagnostics *diag.Diagnostics, view object) {
	var names []string
	var set, undecided int
	for _, f := range identityTypes {
		names = append(names, f.name)
		if member := view[f.name]; member == (unknown{}) {
			undecided++
		} else if member != nil {
			set++
		}
	}
	if set > 1 || set+undecided == 0 {
		diagnostics.AddError("A method has one identity type", "Set exactly one of "+strings.Join(names, ", ")+".")
	}
}
