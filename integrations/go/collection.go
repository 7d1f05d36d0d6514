package tokenferry

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// AnyVersion changes or deletes a record whatever has happened to it since it was read.
const AnyVersion int64 = -1

// Collection holds the records of one kind. A Spec is the part of a Record that an admin sets.
// Under dual control, a change returns a [HeldError].
type Collection[Record interface{ Spec() Spec }, Spec any] struct {
	admin *Admin
	path  string
}

// Untyped gives the same records as plain JSON, with any field that this package does not know.
func (c Collection[Record, Spec]) Untyped() Collection[Object, Object] {
	return Collection[Object, Object](c)
}

func (c Collection[Record, Spec]) pathOf(id int64) string {
	return fmt.Sprintf("%s/%d", c.path, id)
}

// Filter narrows a list. Its zero value lists everything.
type Filter struct {
	// Text is looked for in the name, the description and more, whatever its letter case.
	Text string
	// PageSize is how many records one call fetches, from 1 to 1000.
	PageSize int64

	// The rest is for methods alone.
	Type, Tag, Health string
	AppConnectionID   int64
	UnusedSince       time.Time
	TooWide           bool
	// Brief leaves out the warnings and the activity, which makes a long list much faster.
	Brief bool
}

func (f Filter) query() url.Values {
	query := url.Values{}
	add := func(name string, isSet bool, value string) {
		if isSet {
			query.Set(name, value)
		}
	}
	add("q", f.Text != "", f.Text)
	add("limit", f.PageSize != 0, strconv.FormatInt(f.PageSize, 10))
	add("type", f.Type != "", f.Type)
	add("tag", f.Tag != "", f.Tag)
	add("health", f.Health != "", f.Health)
	add("app_connection_id", f.AppConnectionID != 0, strconv.FormatInt(f.AppConnectionID, 10))
	add("unused_since", !f.UnusedSince.IsZero(), f.UnusedSince.UTC().Format(time.RFC3339))
	add("too_wide", f.TooWide, "true")
	add("brief", f.Brief, "true")
	return query
}

// List yields the records by id, over as many pages as it takes. An error is the last thing that it yields.
func (c Collection[Record, Spec]) List(ctx context.Context, filter Filter) iter.Seq2[Record, error] {
	return list[Record](ctx, c.admin, c.path, filter.query())
}

// Get reads one record.
func (c Collection[Record, Spec]) Get(ctx context.Context, id int64) (Record, error) {
	return read[Record](ctx, c.admin, c.pathOf(id), nil)
}

// Find reads the record with this name, whatever its letter case.
func (c Collection[Record, Spec]) Find(ctx context.Context, name string) (none Record, err error) {
	type named struct {
		ID   int64  `json:"id"`
		Name string `json:"name"`
	}
	name = strings.TrimSpace(name)
	for found, err := range list[named](ctx, c.admin, c.path, Filter{Text: name, Brief: c.path == methodsPath}.query()) {
		if err != nil {
			return none, err
		}
		if strings.EqualFold(found.Name, name) {
			return c.Get(ctx, found.ID)
		}
	}
	return none, fmt.Errorf("%w: none of the %s has the name %q", ErrNotFound, c.path[1:], name)
}

// Create stores a new record.
func (c Collection[Record, Spec]) Create(ctx context.Context, spec Spec) (created Record, err error) {
	err = c.admin.change(ctx, http.MethodPost, c.path, AnyVersion, spec, &created)
	return created, err
}

// Edit reads a record, lets edit change its spec, and saves what differs. If someone else has changed the record
// in between, it fails with [ErrStale] and can be called again.
func (c Collection[Record, Spec]) Edit(ctx context.Context, id int64, edit func(*Spec)) (none Record, err error) {
	content, err := read[json.RawMessage](ctx, c.admin, c.pathOf(id), nil)
	if err != nil {
		return none, err
	}
	// Two copies, so that they share no map or slice.
	var stored Stored
	var before, after Record
	if err := errors.Join(decodeJSON(content, &stored), decodeJSON(content, &before), decodeJSON(content, &after)); err != nil {
		return none, fmt.Errorf("tokenferry: %w", err)
	}
	spec := after.Spec()
	edit(&spec)
	patch, err := Diff(before.Spec(), spec)
	if err != nil {
		return none, err
	}
	return c.Patch(ctx, id, stored.Version, patch)
}

// Patch applies a JSON merge patch, in which nil removes a field. It fails with [ErrStale] unless the record is
// still at that version.
func (c Collection[Record, Spec]) Patch(ctx context.Context, id, version int64, patch Object) (changed Record, err error) {
	err = c.admin.change(ctx, http.MethodPatch, c.pathOf(id), version, patch.orEmpty(), &changed)
	return changed, err
}

// Delete fails with [ErrStale] unless the record is still at that version.
func (c Collection[Record, Spec]) Delete(ctx context.Context, id, version int64) error {
	return c.admin.change(ctx, http.MethodDelete, c.pathOf(id), version, nil, nil)
}

// Validation is what a change would store. Before is nil for a new record.
type Validation struct {
	Before   Object   `json:"before"`
	After    Object   `json:"after"`
	Warnings []string `json:"warnings"`
}

// Validate judges a new record by itself, and saves nothing. The records that it refers to need not exist yet.
func (c Collection[Record, Spec]) Validate(ctx context.Context, spec Spec) (Validation, error) {
	return read[Validation](ctx, c.admin, c.path+"/validate", spec)
}

// ValidatePatch does the same for a patch.
func (c Collection[Record, Spec]) ValidatePatch(ctx context.Context, id int64, patch Object) (Validation, error) {
	return read[Validation](ctx, c.admin, c.pathOf(id)+"/validate", patch.orEmpty())
}
