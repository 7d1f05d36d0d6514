package provider

import (
	"context"
	"errors"
	"maps"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/datasource/schema"
	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

type recordSource struct {
	kind    *kind
	session *session
}

func (d *recordSource) fields() []field {
	fields := readOnly(d.kind.fields)
	for i, f := range fields {
		if f.name == "id" || f.name == "name" {
			fields[i].role, fields[i].doc = chosen, "Give either id or name."
		}
	}
	if d.kind == methodKind {
		return append(fields, field{name: "inherits_scopes", shape: flag, role: derived, doc: "Whether scopes are those of its connections."})
	}
	return fields
}

func readOnly(fields []field) (shown []field) {
	for _, f := range fields {
		if f.role != secret {
			f.role, f.fields = derived, readOnly(f.fields)
			shown = append(shown, f)
		}
	}
	return shown
}

func (d *recordSource) Metadata(_ context.Context, _ datasource.MetadataRequest, resp *datasource.MetadataResponse) {
	resp.TypeName = "tokenferry_" + d.kind.name
}

func (d *recordSource) Schema(_ context.Context, _ datasource.SchemaRequest, resp *datasource.SchemaResponse) {
	resp.Schema = schema.Schema{Description: "Reads one " + d.kind.label + ".", Attributes: map[string]schema.Attribute{}}
	for name, attribute := range attributesOf(d.fields()) {
		resp.Schema.Attributes[name] = attribute
	}
}

func (d *recordSource) Configure(_ context.Context, req datasource.ConfigureRequest, _ *datasource.ConfigureResponse) {
	d.session, _ = req.ProviderData.(*session)
}

func (d *recordSource) Read(ctx context.Context, req datasource.ReadRequest, resp *datasource.ReadResponse) {
	config := valuesOf(req.Config.Raw)
	record, err := d.find(ctx, toJSON(config["id"]), toJSON(config["name"]))
	if err != nil {
		resp.Diagnostics.AddError("Cannot read the "+d.kind.label, sentence(err))
		return
	}
	// With the scopes that it grants, inherited or not.
	view := d.kind.view(record)
	maps.Copy(view, record)
	resp.State.Raw = tftypes.NewValue(req.Config.Raw.Type(), encode(d.fields(), view))
}

func (d *recordSource) find(ctx context.Context, id, name any) (object, error) {
	if (id == nil) == (name == nil) {
		return nil, errors.New("give either an id or a name")
	}
	admin, err := d.session.connect(ctx)
	if err != nil {
		return nil, err
	}
	if name, isByName := name.(string); isByName {
		return d.kind.records(admin).Find(ctx, name)
	}
	return d.kind.records(admin).Get(ctx, integer(id))
}
