package tokenferry

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
)

// Object is a JSON object. In one that this package has decoded, each number is a [json.Number].
type Object map[string]any

// Spec returns the object itself: the service takes back a record that it has sent.
func (o Object) Spec() Object { return o }

func (o Object) orEmpty() Object {
	if o == nil {
		return Object{}
	}
	return o
}

// Diff returns the JSON merge patch that turns one spec into another.
func Diff[Spec any](from, to Spec) (Object, error) {
	before, beforeErr := asObject(from)
	after, afterErr := asObject(to)
	if err := errors.Join(beforeErr, afterErr); err != nil {
		return nil, fmt.Errorf("tokenferry: %w", err)
	}
	patch := mergePatch(before, after)
	// The service replaces a rule whole, so a part of one would take the place of the rest.
	for path := range claimRulesIn(patch) {
		claimRulesIn(patch)[path] = claimRulesIn(after)[path]
	}
	return patch, nil
}

func claimRulesIn(method map[string]any) map[string]any {
	config, _ := method["config"].(map[string]any)
	rules, _ := config["custom_claim_rules"].(map[string]any)
	return rules
}

func asObject(value any) (object map[string]any, err error) {
	content, err := json.Marshal(value)
	if err == nil {
		err = decodeJSON(content, &object)
	}
	return object, err
}

func mergePatch(before, after map[string]any) map[string]any {
	patch := map[string]any{}
	for name, old := range before {
		if old != nil && after[name] == nil {
			patch[name] = nil
		}
	}
	for name, value := range after {
		if reflect.DeepEqual(before[name], value) {
			continue
		}
		old, wasObject := before[name].(map[string]any)
		if object, isObject := value.(map[string]any); wasObject && isObject {
			value = mergePatch(old, object)
		}
		patch[name] = value
	}
	return patch
}
