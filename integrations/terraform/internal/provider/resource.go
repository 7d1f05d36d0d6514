package provider

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// recordResource is the framework's side of each kind of record. An operation does the work.
type recordResource struct {
	kind    *kind
	session *session
}

var (
	_ resource.ResourceWithConfigure      = &recordResource{}
	_ resource.ResourceWithValidateConfig = &recordResource{}
	_ resource.ResourceWithModifyPlan     = &recordResource{}
	_ resource.ResourceWithImportState    = &recordResource{}
)

// operation is one call from Terraform, about one record.
type operation struct {
	*session
	kind        *kind
	diagnostics *diag.Diagnostics
	// warnings become one diagnostic at the end.
	warnings *[]string
}

func (o operation) records() records { return o.kind.records(o.admin) }

// side is a record as Terraform has it in the configuration, a plan or the state.
type side struct {
	values values
	view   object
}

func (s side) id() int64 { return integer(s.view["id"]) }

func (k *kind) sideOf(all values) side {
	if all == nil {
		return side{}
	}
	return side{all, decode(k.fields, all)}
}

func (r *recordResource) side(value tftypes.Value) side { return r.kind.sideOf(valuesOf(value)) }

func (r *recordResource) run(ctx context.Context, diagnostics *diag.Diagnostics, verb string, view object, work func(operation) error) {
	o := operation{r.session, r.kind, diagnostics, new([]string)}
	if _, err := o.connect(ctx); err != nil {
		diagnostics.AddError("Cannot use Tokenferry's admin API", sentence(err))
	} else if err := work(o); err != nil {
		o.fail(verb, view, err)
	}
	o.showWarnings(view)
}

func (r *recordResource) Metadata(_ context.Context, _ resource.MetadataRequest, resp *resource.MetadataResponse) {
	resp.TypeName = "tokenferry_" + r.kind.name
}

func (r *recordResource) Schema(_ context.Context, _ resource.SchemaRequest, resp *resource.SchemaResponse) {
	resp.Schema = schema.Schema{Description: r.kind.doc, Attributes: attributesOf(r.kind.fields)}
}

func (r *recordResource) Configure(_ context.Context, req resource.ConfigureRequest, _ *resource.ConfigureResponse) {
	r.session, _ = req.ProviderData.(*session)
}

func (r *recordResource) ModifyPlan(ctx context.Context, req resource.ModifyPlanRequest, resp *resource.ModifyPlanResponse) {
	config, prior := r.side(req.Config.Raw), r.side(req.State.Raw)
	if config.values == nil {
		r.run(ctx, &resp.Diagnostics, "delete", prior.view, func(o operation) error { return o.previewDeletion(ctx, prior.view) })
		return
	}
	p := newPlan(r.kind, config, prior, recall(ctx, req.Private).whilePlanning(config.view))
	resp.Diagnostics.Append(p.memory.keepIn(ctx, resp.Private)...)
	resp.RequiresReplace = p.replacements()
	// Otherwise the service is asked when Terraform plans again, within the apply.
	if !r.session.isUnknown {
		r.run(ctx, &resp.Diagnostics, "plan", p.wanted, func(o operation) error { return o.examine(ctx, p) })
	}
	resp.Plan.Raw = tftypes.NewValue(req.Config.Raw.Type(), p.result())
}

func (r *recordResource) Create(ctx context.Context, req resource.CreateRequest, resp *resource.CreateResponse) {
	config := r.side(req.Config.Raw)
	r.run(ctx, &resp.Diagnostics, "create", config.view, func(o operation) error {
		record, err := o.create(ctx, config.view)
		if err == nil {
			resp.State.Raw = o.settle(req.Plan.Raw, record)
			resp.Diagnostics.Append(memory{}.afterApplying(config.view, record).keepIn(ctx, resp.Private)...)
		}
		return err
	})
}

// Update leaves the prior state in place if it fails, or is held for approval.
func (r *recordResource) Update(ctx context.Context, req resource.UpdateRequest, resp *resource.UpdateResponse) {
	config, wanted := r.side(req.Config.Raw), r.side(req.Plan.Raw).view
	copySecrets(config.view, wanted)
	r.run(ctx, &resp.Diagnostics, "update", wanted, func(o operation) error {
		record, err := o.update(ctx, r.side(req.State.Raw), wanted)
		if err == nil {
			resp.State.Raw = o.settle(req.Plan.Raw, record)
			resp.Diagnostics.Append(recall(ctx, req.Private).afterApplying(config.view, record).keepIn(ctx, resp.Private)...)
		}
		return err
	})
}

func (r *recordResource) Delete(ctx context.Context, req resource.DeleteRequest, resp *resource.DeleteResponse) {
	prior := r.side(req.State.Raw)
	r.run(ctx, &resp.Diagnostics, "delete", prior.view, func(o operation) error { return o.delete(ctx, prior) })
}

func (r *recordResource) Read(ctx context.Context, req resource.ReadRequest, resp *resource.ReadResponse) {
	prior := r.side(req.State.Raw)
	r.run(ctx, &resp.Diagnostics, "read", prior.view, func(o operation) error {
		current, err := o.refresh(ctx, prior)
		if errors.Is(err, errGone) {
			resp.State.RemoveResource(ctx)
			return nil
		}
		if err == nil {
			resp.State.Raw = tftypes.NewValue(req.State.Raw.Type(), current)
		}
		return err
	})
}

// ImportState takes a number for an id. "name=" goes before a name that is a number.
func (r *recordResource) ImportState(ctx context.Context, req resource.ImportStateRequest, resp *resource.ImportStateResponse) {
	r.run(ctx, &resp.Diagnostics, "import", object{"name": req.ID}, func(o operation) (err error) {
		var record object
		if id, notNumber := strconv.ParseInt(req.ID, 10, 64); notNumber == nil {
			record, err = o.records().Get(ctx, id)
		} else {
			record, err = o.records().Find(ctx, strings.TrimPrefix(req.ID, "name="))
		}
		if err == nil {
			resp.State.Raw = tftypes.NewValue(resp.State.Raw.Type(), encode(r.kind.fields, r.kind.view(record)))
			resp.Diagnostics.Append(memory{ID: integer(record["id"])}.keepIn(ctx, resp.Private)...)
		}
		return err
	})
}
