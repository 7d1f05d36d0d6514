package provider

import (
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"
)

// field is one attribute, with the name that the API gives it. A table of these yields the schema, the
// conversions to and from JSON, and the plan. What is valid is for the service alone to say.
type field struct {
	name  string
	shape shape
	role  role
	doc   string
	// fallback is the service's default, as JSON.
	fallback any
	// isFixed means that a change replaces the record.
	isFixed bool
	// fields are those of a group.
	fields []field
}

type shape int

const (
	text shape = iota
	number
	flag
	texts
	numbers
	// jsonText is a string here, and an object in the service's replies.
	jsonText
	// anyObject is an object with members of any type, or its JSON text.
	anyObject
	// anyList is a list with elements of any type, or one such element.
	anyList
	// group is the config of one identity type.
	group
)

type role int

const (
	optional role = iota
	required
	// chosen by the service, unless the configuration sets it.
	chosen
	// completed by the service in some cases, and otherwise left out.
	completed
	// derived by the service.
	derived
	// secret is sent, and never kept in a plan or the state.
	secret
)

func attributesOf(fields []field) map[string]schema.Attribute {
	attributes := map[string]schema.Attribute{}
	for _, f := range fields {
		attributes[f.name] = f.attribute()
	}
	return attributes
}

func (f field) attribute() schema.Attribute {
	isRequired, isSecret := f.role == required, f.role == secret
	isOptional := !isRequired && f.role != derived
	isComputed := f.role == chosen || f.role == completed || f.role == derived || f.fallback != nil
	list := schema.ListAttribute{Description: f.doc, Required: isRequired, Optional: isOptional, Computed: isComputed}
	switch f.shape {
	case number:
		return schema.Int64Attribute{Description: f.doc, Required: isRequired, Optional: isOptional, Computed: isComputed}
	case flag:
		return schema.BoolAttribute{Description: f.doc, Optional: isOptional, Computed: isComputed}
	case texts:
		list.ElementType = types.StringType
		return list
	case numbers:
		list.ElementType = types.Int64Type
		return list
	case anyObject, anyList:
		return schema.DynamicAttribute{Description: f.doc, Required: isRequired, Optional: isOptional, Computed: isComputed}
	case group:
		return schema.SingleNestedAttribute{
			Description: f.doc, Optional: isOptional, Computed: isComputed, Attributes: attributesOf(f.fields),
		}
	}
	return schema.StringAttribute{
		Description: f.doc, Required: isRequired, Optional: isOptional, Computed: isComputed,
		WriteOnly: isSecret, Sensitive: isSecret,
	}
}
