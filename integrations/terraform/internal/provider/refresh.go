package provider

import (
	"context"
	"errors"
	"fmt"
	"strings"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

var errGone = errors.New("it has been deleted")

// refresh gives what the service has stored, in the state's own spelling wherever that still means the same.
func (o operation) refresh(ctx context.Context, prior side) (values, error) {
	record, err := o.records().Get(ctx, prior.id())
	if errors.Is(err, tokenferry.ErrNotFound) {
		return nil, errGone
	}
	if err != nil {
		return nil, err
	}
	stored := o.kind.view(record)
	for _, f := range o.kind.fields {
		if was, _ := prior.view[f.name].(string); f.isFixed && f.shape == text && strings.TrimSpace(was) != stored[f.name] {
			return nil, fmt.Errorf("id %d is another record here, with another %s. Is the url that of another deployment?", prior.id(), f.name)
		}
	}

	o.storedWarnings.Store(recordID{o.kind, prior.id()}, record["warnings"])

	meant, err := o.tidy(ctx, stored, prior.view)
	if errors.Is(err, tokenferry.ErrInvalid) {
		// The service no longer takes what the state says, and so cannot compare it.
		meant, err = prior.view, nil
		if stored["version"] == prior.view["version"] && stored["updated_at"] == prior.view["updated_at"] {
			meant = stored
		}
	}
	if err != nil {
		return nil, err
	}
	return keepSpelling(o.kind.fields, prior.values, encode(o.kind.fields, stored), stored, meant, inState), nil
}

// tidy gives what the service would store for `wanted`, in place of `stored`.
func (o operation) tidy(ctx context.Context, stored, wanted object) (object, error) {
	patch, err := o.kind.patch(stored, wanted)
	if err != nil || len(patch) == 0 {
		return stored, err
	}
	validation, err := o.records().ValidatePatch(ctx, integer(stored["id"]), patch)
	return o.kind.view(validation.After), err
}
