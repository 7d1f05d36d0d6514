package provider

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"golang.org/x/text/unicode/norm"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// What a plan asks the service. Terraform plans each change again just before it makes it, and by then nothing is
// unknown. So what cannot be judged at first is judged then.

// standIns let a new record be validated before these are known. No connection has this id.
var standIns = object{"name": "not-yet-known", "app_connection_id": json.Number("9007199254740991")}

func (o operation) examine(ctx context.Context, p *plan) error {
	switch {
	case p.isCreation():
		if err := o.examineReplaced(ctx, p); err != nil {
			return err
		}
		return o.examineCreation(ctx, p)
	case p.replacements() != nil:
		// Terraform goes on to plan the new record, and shows only the errors of that.
		return o.previewDeletion(ctx, p.prior.view)
	}
	return o.examineUpdate(ctx, p)
}

// examineReplaced also learns of a replacement that -replace or replace_triggered_by has asked for.
func (o operation) examineReplaced(ctx context.Context, p *plan) error {
	if p.memory.ID == 0 {
		return nil
	}
	record, err := o.records().Get(ctx, p.memory.ID)
	switch {
	case errors.Is(err, tokenferry.ErrNotFound):
		return nil
	case err != nil:
		return err
	}
	if err := requireStaysDisabled(record, p.wanted); err != nil || !o.settings.FailOnLockout.ValueBool() {
		return err
	}
	return o.previewDeletion(ctx, o.kind.view(record))
}

func (o operation) examineCreation(ctx context.Context, p *plan) error {
	body := o.kind.body(p.wanted, standIns)
	if o.kind == methodKind && body["type"] == nil {
		return nil
	}
	if p.wanted["id"] == (unknown{}) {
		delete(body, "client_id")
	}
	if _, isKnown := p.wanted["name"].(string); isKnown {
		found, err := o.findNamesake(ctx, p.wanted)
		switch {
		case err != nil:
			return err
		case found != nil && found.approvalID != 0 && p.memory.ID == 0:
			o.warn(fmt.Sprintf("Approval %d has created it, with the id %v. The apply adopts that record.", found.approvalID, found.record["id"]))
			if o.kind == connectionKind {
				o.noteNewScopes(found.record["scopes"])
			}
			return nil
		case found != nil:
			// It is tainted, has another address in the configuration, or is not Terraform's at all.
			if err := requireStaysDisabled(found.record, p.wanted); err != nil {
				return err
			}
			o.warn("Unless this plan deletes or renames it first, " + found.inTheWay(o.kind) + ".")
		}
	}
	validation, err := o.records().Validate(ctx, body)
	if err != nil {
		return o.unlessPremature(p, err)
	}
	return o.examineEffects(ctx, p, body, validation)
}

func (o operation) examineUpdate(ctx context.Context, p *plan) error {
	patch, err := o.kind.patch(p.prior.view, p.wanted)
	if err != nil {
		return err
	}
	validation, err := o.records().ValidatePatch(ctx, p.prior.id(), patch)
	if errors.Is(err, tokenferry.ErrNotFound) || err == nil && validation.Before["version"] != p.prior.view["version"] {
		// The plan was made without a refresh, or has been saved. That matters only if it changes the record.
		if p.learn(p.prior.view, p.prior.view); p.changesSomething() {
			return errStale
		}
		return nil
	}
	if err != nil {
		return o.unlessPremature(p, err)
	}
	p.learn(o.kind.view(validation.Before), o.kind.view(validation.After))

	switch {
	case p.wanted["disabled"] == true && p.config.view["disabled"] != true:
		o.warn(staysDisabled)
	case p.wanted["disabled"] == false && p.prior.view["disabled"] == true:
		o.warn("It is disabled, and this apply enables it.")
	}
	if validation.Before["reviewer_token_nonce"] != validation.After["reviewer_token_nonce"] {
		o.warn("Its stored reviewer_token changes, which the plan itself cannot show.")
	}
	if !norm.NFC.IsNormalString(fmt.Sprint(validation.Before)) {
		o.warn("It holds text that is not in Unicode's form NFC. Terraform turns all text into that form, so it may show no drift where a rule differs from the configuration. Check the record in the console.")
	}
	if name := validation.After["name"]; name != validation.Before["name"] {
		if rival, err := o.records().Find(ctx, fmt.Sprint(name)); err == nil && rival["id"] != validation.After["id"] {
			o.warn(fmt.Sprintf("The %s %v has this name now. Free the name in an apply of its own, or this one may fail.", o.kind.label, rival["id"]))
		}
	}
	return o.examineEffects(ctx, p, patch, validation)
}

func (o operation) examineEffects(ctx context.Context, p *plan, request object, validation tokenferry.Validation) error {
	if !hasUnknownRules(p.wanted) {
		o.warn(validation.Warnings...)
	}
	if !p.changesSomething() {
		stored, _ := o.storedWarnings.Load(recordID{o.kind, p.prior.id()})
		o.warn(textsOf(stored)...)
		return nil
	}
	switch o.kind {
	case connectionKind:
		o.noteConnection(p, request, validation.After)
	case methodKind:
		if err := o.checkLinks(ctx, p, validation.After); err != nil {
			return err
		}
	}
	return o.previewChange(ctx, p, request, validation)
}

func hasUnknownRules(view object) bool {
	for _, f := range identityTypes {
		if holds(view[f.name], unknown{}) {
			return true
		}
	}
	return false
}

// unlessPremature lets a plan go on if an error may be only for lack of a value that is not known yet.
func (o operation) unlessPremature(p *plan, err error) error {
	outer, inner := fieldAtFault(err, p.wanted)
	switch {
	case !errors.Is(err, tokenferry.ErrInvalid), !holds(p.wanted[outer], unknown{}):
		return err
	case p.wanted[outer] != unknown{} && configOf(p.wanted)[inner] != unknown{}:
		o.warn("Without the values that are known only at apply, the service would refuse it: " + sentence(err))
	}
	return nil
}
