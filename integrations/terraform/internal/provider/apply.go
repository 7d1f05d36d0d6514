package provider

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hashicorp/terraform-plugin-go/tftypes"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

func (o operation) create(ctx context.Context, wanted object) (object, error) {
	o.changing.Lock()
	defer o.changing.Unlock()
	body := o.kind.body(wanted, nil)
	err := o.requireNotAsked(ctx, nil, func() (object, error) {
		validation, err := o.records().Validate(ctx, body)
		return validation.After, err
	})
	var record object
	if err == nil {
		record, err = o.records().Create(ctx, body)
	}
	if errors.Is(err, tokenferry.ErrConflict) {
		return o.adopt(ctx, wanted, err)
	}
	return record, err
}

func (o operation) update(ctx context.Context, prior side, wanted object) (object, error) {
	o.changing.Lock()
	defer o.changing.Unlock()
	patch, err := o.kind.patch(prior.view, wanted)
	if err != nil {
		return nil, err
	}
	err = o.requireNotAsked(ctx, prior.view, func() (object, error) {
		validation, err := o.records().ValidatePatch(ctx, prior.id(), patch)
		return validation.After, err
	})
	if err != nil {
		return nil, err
	}
	// With the version that was planned from, so that nothing which happened since is undone.
	return o.records().Patch(ctx, prior.id(), integer(prior.view["version"]), patch)
}

func (o operation) delete(ctx context.Context, prior side) error {
	o.changing.Lock()
	defer o.changing.Unlock()
	// With create_before_destroy, the "new" record can be this very one.
	if slices.Contains(o.adopted, recordID{o.kind, prior.id()}) {
		o.diagnostics.AddWarning(fmt.Sprintf("The %s was kept", o.kind.title(prior.view)),
			"This apply has just adopted it, so it was not deleted. To replace it, do so without create_before_destroy.")
		return nil
	}
	if err := o.requireNotAsked(ctx, prior.view, func() (object, error) { return nil, nil }); err != nil {
		return err
	}
	err := o.records().Delete(ctx, prior.id(), integer(prior.view["version"]))
	switch {
	case errors.Is(err, tokenferry.ErrNotFound):
		return nil
	case errors.Is(err, tokenferry.ErrConflict) && o.kind == connectionKind:
		return errors.New(sentence(err) + " Terraform deletes a connection before it changes methods, so move them in one apply, and remove the connection in the next")
	}
	return err
}

// settle gives the new state: the plan, with what it left open taken from the record.
func (o operation) settle(plan tftypes.Value, record object) tftypes.Value {
	state, view := valuesOf(plan), o.kind.view(record)
	for _, f := range o.kind.fields {
		if !state[f.name].IsKnown() {
			state[f.name] = f.encode(view[f.name])
		}
	}
	o.warn(textsOf(record["warnings"])...)
	return tftypes.NewValue(plan.Type(), state)
}

// copySecrets is needed because only the configuration has them.
func copySecrets(config, planned object) {
	for _, f := range typeOf(config).fields {
		if member := configOf(config)[f.name]; f.role == secret && member != nil {
			configOf(planned)[f.name] = member
		}
	}
}
