package provider

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"strings"

	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// Between Terraform's values and JSON.

type object = map[string]any

// values are the attributes of a resource or a group. They are nil for one that is null.
type values = map[string]tftypes.Value

// unknown stands, in JSON, for an attribute of which some part is known only at apply.
type unknown struct{}

func valuesOf(value tftypes.Value) values {
	var all values
	if value.IsNull() || !value.IsKnown() || value.As(&all) != nil {
		return nil
	}
	// The map is the value's own.
	return maps.Clone(all)
}

// decode leaves out what is null, unless it has a fallback.
func decode(fields []field, all values) object {
	view := object{}
	for _, f := range fields {
		if member := f.decode(all[f.name]); member != nil {
			view[f.name] = member
		}
	}
	return view
}

func (f field) decode(value tftypes.Value) any {
	switch {
	case value.IsNull():
		return f.fallback
	case f.shape == group && value.IsKnown():
		return decode(f.fields, valuesOf(value))
	case !value.IsFullyKnown():
		return unknown{}
	}
	member := toJSON(value)
	if _, isList := member.([]any); f.shape == anyList && !isList {
		return []any{member}
	}
	if source, isText := member.(string); isText && f.shape == anyObject {
		return parseObject(source)
	}
	return member
}

// parseObject gives the text itself if it holds no object, for the service to refuse.
func parseObject(source string) any {
	content := []byte(strings.TrimPrefix(source, "\ufeff"))
	var parsed object
	decoder := json.NewDecoder(bytes.NewReader(content))
	decoder.UseNumber()
	if !json.Valid(content) || decoder.Decode(&parsed) != nil || parsed == nil {
		return source
	}
	return parsed
}

// holds looks for nil or unknown{} at any depth.
func holds(member, wanted any) bool {
	within := func(inner any) bool { return holds(inner, wanted) }
	switch member := member.(type) {
	case object:
		return slices.ContainsFunc(slices.Collect(maps.Values(member)), within)
	case []any:
		return slices.ContainsFunc(member, within)
	}
	return member == wanted
}

// toJSON takes a value that is fully known.
func toJSON(value tftypes.Value) any {
	var (
		asText     string
		asFlag     bool
		asNumber   big.Float
		asElements []tftypes.Value
	)
	switch {
	case value.IsNull():
		return nil
	case value.As(&asText) == nil:
		return asText
	case value.As(&asFlag) == nil:
		return asFlag
	case value.As(&asNumber) == nil:
		return json.Number(asNumber.Text('f', -1))
	case value.As(&asElements) == nil:
		list := []any{}
		for _, element := range asElements {
			list = append(list, toJSON(element))
		}
		return list
	}
	members := object{}
	for name, member := range valuesOf(value) {
		members[name] = toJSON(member)
	}
	return members
}

func encode(fields []field, view object) values {
	all := values{}
	for _, f := range fields {
		all[f.name] = f.encode(view[f.name])
	}
	return all
}

func (f field) encode(member any) tftypes.Value {
	switch {
	case member == nil || f.role == secret:
		return f.value(nil)
	case member == unknown{}:
		return f.value(tftypes.UnknownValue)
	case f.shape == group:
		return f.value(encode(f.fields, member.(object)))
	case f.shape == texts || f.shape == numbers:
		return f.value(elementsOf(member.([]any)))
	}
	return fromJSON(member)
}

func (f field) value(content any) tftypes.Value {
	return tftypes.NewValue(f.attribute().GetType().TerraformType(context.Background()), content)
}

// fromJSON gives the types that the same literal has in a configuration.
func fromJSON(member any) tftypes.Value {
	switch member := member.(type) {
	case string:
		return tftypes.NewValue(tftypes.String, member)
	case bool:
		return tftypes.NewValue(tftypes.Bool, member)
	case json.Number:
		// The precision is Terraform's own. What JSON takes for a number, this does too.
		parsed, _, _ := big.ParseFloat(member.String(), 10, 512, big.ToNearestEven)
		return tftypes.NewValue(tftypes.Number, parsed)
	case []any:
		elements, tuple := elementsOf(member), tftypes.Tuple{ElementTypes: []tftypes.Type{}}
		for _, element := range elements {
			tuple.ElementTypes = append(tuple.ElementTypes, element.Type())
		}
		return tftypes.NewValue(tuple, elements)
	case object:
		all, memberTypes := values{}, map[string]tftypes.Type{}
		for name, inner := range member {
			all[name] = fromJSON(inner)
			memberTypes[name] = all[name].Type()
		}
		return tftypes.NewValue(tftypes.Object{AttributeTypes: memberTypes}, all)
	}
	return tftypes.NewValue(tftypes.DynamicPseudoType, nil)
}

func elementsOf(list []any) []tftypes.Value {
	elements := []tftypes.Value{}
	for _, member := range list {
		elements = append(elements, fromJSON(member))
	}
	return elements
}

// integer is 0 for whatever is none.
func integer(member any) int64 {
	digits, _ := member.(json.Number)
	whole, _ := digits.Int64()
	return whole
}

func textsOf(member any) (all []string) {
	list, _ := member.([]any)
	for _, element := range list {
		all = append(all, fmt.Sprint(element))
	}
	return all
}
