package tokenferry

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

type schema struct {
	Ref        string `json:"$ref"`
	Title      string
	Type       any
	Format     string
	Enum       []any
	Const      any
	Properties map[string]schema
	Required   []string
	Items      *schema
	AnyOf      []schema
	OneOf      []schema
}

type operation struct {
	Parameters []struct{ Name string }
	Responses  map[string]struct {
		Content map[string]struct{ Schema schema }
	}
}

type document struct {
	Components struct{ Schemas map[string]schema }
	Paths      map[string]map[string]operation
}

func fieldsOf(structure reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for _, field := range reflect.VisibleFields(structure) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); !field.Anonymous {
			fields[name] = field
		}
	}
	return fields
}

// compare demands the same fields on both sides, each of the same JSON type.
func (d document) compare(t *testing.T, at string, ours reflect.Type, theirs schema) {
	if len(theirs.AnyOf) == 2 && theirs.AnyOf[1].Type == "null" {
		theirs = theirs.AnyOf[0]
	}
	if theirs.Ref != "" {
		theirs = d.Components.Schemas[strings.TrimPrefix(theirs.Ref, "#/components/schemas/")]
	}
	if theirs.Enum != nil {
		theirs.Type = "string"
	}
	if ours.Kind() == reflect.Pointer {
		ours = ours.Elem()
	}
	var want any = map[reflect.Kind]string{
		reflect.String: "string", reflect.Int64: "integer", reflect.Bool: "boolean", reflect.Slice: "array",
		reflect.Map: "object", reflect.Struct: "object", reflect.Interface: "object",
	}[ours.Kind()]
	switch {
	case ours == reflect.TypeFor[time.Time]():
		want, theirs.Type = "date-time", theirs.Format
	case ours == reflect.TypeFor[[]any]():
		// The service takes several forms.
		want = nil
	case ours.Kind() == reflect.Slice && theirs.Items != nil:
		d.compare(t, at+"[]", ours.Elem(), *theirs.Items)
	case ours.Kind() == reflect.Struct:
		fields := fieldsOf(ours)
		if got, want := slices.Sorted(maps.Keys(fields)), slices.Sorted(maps.Keys(theirs.Properties)); !slices.Equal(got, want) {
			t.Errorf("%s has the fields\n%v, and the service\n%v", at, got, want)
			return
		}
		for name, field := range fields {
			d.compare(t, at+"."+name, field.Type, theirs.Properties[name])
			// A zero value that is sent would override a default.
			isSent := strings.HasPrefix(at, "New") && !strings.HasSuffix(field.Tag.Get("json"), ",omitzero")
			if isSent && !slices.Contains(theirs.Required, name) {
				t.Errorf("%s.%s is optional, and always sent", at, name)
			}
		}
	}
	if theirs.Type != want {
		t.Errorf("%s is %v, and the service's %v", at, want, theirs.Type)
	}
}

func TestTypesMatchOpenAPI(t *testing.T) {
	response := must(http.Get(startService(t).url + "/openapi.json"))
	defer response.Body.Close()
	var d document
	if err := json.Unmarshal(must(io.ReadAll(response.Body)), &d); err != nil {
		t.Fatal(err)
	}
	schemas := d.Components.Schemas
	for name, ours := range map[string]any{
		"NewAppConnection": AppConnectionSpec{}, "AppConnection": AppConnection{},
		"NewClusterIssuer": ClusterIssuerSpec{}, "ClusterIssuer": ClusterIssuer{},
		"Method": Method{}, "Approval": Approval{}, "Preview": Preview{},
	} {
		d.compare(t, name, reflect.TypeOf(ours), schemas[name])
	}

	wantJSON(t, len(schemas["NewMethod"].OneOf), `6`)
	for _, variant := range schemas["NewMethod"].OneOf {
		config := newConfig(variant.Title)
		if config == nil || variant.Properties["type"].Const != config.Type() {
			t.Fatalf("there is no config for %s", variant.Title)
		}
		// MarshalJSON adds it.
		delete(variant.Properties, "type")
		d.compare(t, "NewMethod", reflect.TypeFor[MethodSpec](), variant)
		d.compare(t, "NewMethod."+variant.Title, reflect.TypeOf(config), variant.Properties["config"])
	}

	replyOf := func(path, method string) schema {
		return d.Paths[path][method].Responses["200"].Content["application/json"].Schema
	}
	d.compare(t, "page", reflect.TypeFor[page[Method]](), replyOf("/workload-identity/methods", "get"))
	d.compare(t, "Validation", reflect.TypeFor[Validation](), replyOf("/workload-identity/methods/validate", "post"))
	// Only a token exchange has it.
	delete(schemas["OAuthToken"].Properties, "issued_token_type")
	d.compare(t, "token", reflect.TypeFor[tokenReply](), replyOf("/oauth/token", "post"))
	maps.Copy(schemas["Error"].Properties, schemas["OAuthError"].Properties)
	d.compare(t, "Error", reflect.TypeFor[errorBody](), schemas["Error"])

	all := Filter{"q", 1, "type", "tag", "health", 1, time.Now(), true, true}.query()
	all.Set("cursor", "1")
	var parameters []string
	for _, parameter := range d.Paths["/workload-identity/methods"]["get"].Parameters {
		parameters = append(parameters, parameter.Name)
	}
	slices.Sort(parameters)
	wantJSON(t, slices.Sorted(maps.Keys(all)), string(must(json.Marshal(parameters))))
}
