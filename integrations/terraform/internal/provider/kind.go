package provider

import (
	"encoding/json"
	"fmt"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// A record is JSON as the API has it. Its view is JSON as Terraform has it: a method's config is under the name of
// its type, and defaults are filled in.

type records = tokenferry.Collection[tokenferry.Object, tokenferry.Object]

type kind struct {
	// name is the API's, and that of the resource after "tokenferry_".
	name    string
	label   string
	doc     string
	fields  []field
	records func(*tokenferry.Admin) records
}

// title names a record. It is in each diagnostic's summary, since Terraform shows only the first of those that share one.
func (k *kind) title(view object) string {
	if name, isKnown := view["name"].(string); isKnown {
		return fmt.Sprintf("%s %q", k.label, name)
	}
	return "a new " + k.label
}

func (k *kind) view(record object) object {
	view := pick(k.fields, record)
	if config, hasConfig := record["config"].(object); hasConfig {
		for _, f := range identityTypes {
			if record["type"] == f.name {
				view[f.name] = pick(f.fields, config)
			}
		}
	}
	if record["inherits_scopes"] == true {
		delete(view, "scopes")
	}
	return view
}

func pick(fields []field, record object) object {
	view := object{}
	for _, f := range fields {
		switch member := record[f.name]; {
		case member != nil && f.shape == jsonText:
			// It has just been decoded from JSON.
			encoded, _ := json.Marshal(member)
			view[f.name] = string(encoded)
		case member != nil:
			view[f.name] = member
		case f.fallback != nil:
			view[f.name] = f.fallback
		}
	}
	return view
}

// typeOf gives the identity type that a view has, or the zero field.
func typeOf(view object) field {
	for _, f := range identityTypes {
		if _, isSet := view[f.name].(object); isSet {
			return f
		}
	}
	return field{}
}

func configOf(view object) object {
	config, _ := view[typeOf(view).name].(object)
	return config
}

// body is the request that creates the record. Where the view has something unknown, it has what `known` has.
func (k *kind) body(view, known object) object {
	body := settable(k.fields, view, known)
	if name := typeOf(body).name; name != "" {
		body["type"], body["config"] = name, body[name]
		delete(body, name)
	}
	return body
}

func settable(fields []field, view, known object) object {
	body := object{}
	for _, f := range fields {
		member := view[f.name]
		if member == (unknown{}) {
			member = known[f.name]
		}
		if inner, isSet := member.(object); isSet && f.shape == group {
			knownInner, _ := known[f.name].(object)
			member = settable(f.fields, inner, knownInner)
		}
		if member != nil && f.role != derived && (f.role != secret || member != "") {
			body[f.name] = member
		}
	}
	return body
}

// patch has only what differs, so that the service does not judge again what stays. What is unknown stays.
func (k *kind) patch(from, to object) (object, error) {
	patch, err := tokenferry.Diff(k.body(from, nil), k.body(to, from))
	if err != nil {
		return nil, err
	}
	config, changesConfig := patch["config"].(object)
	if !changesConfig {
		config = object{}
	}
	for _, f := range typeOf(to).fields {
		member := configOf(to)[f.name]
		removesSecret := f.role == secret && member == ""
		// The state may leave out what the service has filled in. The service does so again if that still applies.
		resetsCompleted := f.role == completed && member == nil && changesConfig
		if removesSecret || resetsCompleted {
			config[f.name], patch["config"] = nil, config
		}
	}
	return patch, nil
}
