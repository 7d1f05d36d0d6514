package provider

import (
	"maps"
	"reflect"

	"github.com/hashicorp/terraform-plugin-framework/path"
	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// plan is what is to become of one record. It starts from the configuration, and operation.examine adds what only
// the service can tell.
type plan struct {
	kind          *kind
	config, prior side
	memory        memory
	// wanted is the configuration's view, with the ids and the emergency stop that the record keeps.
	wanted object
	// planned has no secret.
	planned values
	// mustUpdate is for a change that no attribute shows.
	mustUpdate bool
}

func newPlan(k *kind, config, prior side, recalled memory) *plan {
	p := &plan{kind: k, config: config, prior: prior, memory: recalled, wanted: maps.Clone(config.view), planned: values{}}
	for _, f := range k.fields {
		p.planned[f.name] = p.start(f)
	}
	if name := typeOf(p.wanted).name; name != "" {
		p.set("type", name)
	}
	if was, canBeDisabled := prior.view["disabled"]; canBeDisabled {
		p.wanted["disabled"], p.mustUpdate = recalled.planDisabled(config.view["disabled"], was), recalled.isOutdated()
		p.set("disabled", p.wanted["disabled"])
	}
	p.mustUpdate = p.mustUpdate || holds(configOf(p.wanted), unknown{})
	return p
}

func (p *plan) isCreation() bool { return p.prior.values == nil }

func (p *plan) start(f field) tftypes.Value {
	configured := p.config.values[f.name]
	switch {
	case f.shape == group && valuesOf(configured) != nil:
		inner := valuesOf(configured)
		for _, member := range f.fields {
			if member.role == secret {
				inner[member.name] = member.value(nil)
			}
		}
		return f.value(inner)
	case configured.IsNull() && f.role == optional && f.fallback != nil:
		return f.encode(f.fallback)
	case !configured.IsNull(), f.role == optional:
		// Even a null, whose type Terraform compares.
		return configured
	case p.isCreation(), f.role == chosen && !f.isFixed:
		return f.encode(unknown{})
	case f.role == chosen:
		p.wanted[f.name] = p.prior.view[f.name]
	}
	return p.prior.values[f.name]
}

func (p *plan) set(name string, member any) {
	for _, f := range p.kind.fields {
		if f.name == name {
			p.planned[name] = f.encode(member)
		}
	}
}

func (p *plan) view() object { return p.kind.sideOf(p.planned).view }

func (p *plan) replacements() (changed path.Paths) {
	view := p.view()
	for _, f := range p.kind.fields {
		if f.isFixed && !p.isCreation() && view[f.name] != p.prior.view[f.name] {
			changed = append(changed, path.Root(f.name))
		}
	}
	return changed
}

// learn takes in what the service has stored, and what it would store.
func (p *plan) learn(before, after object) {
	for _, f := range p.kind.fields {
		if f.role == chosen && p.wanted[f.name] == nil {
			p.set(f.name, after[f.name])
		}
	}
	p.planned = keepSpelling(p.kind.fields, p.prior.values, p.planned, before, after, inPlan)
	p.set("has_reviewer_token", after["has_reviewer_token"])
	p.mustUpdate = p.mustUpdate || before["version"] != after["version"]
}

func (p *plan) changesSomething() bool {
	return p.mustUpdate || !reflect.DeepEqual(p.view(), p.prior.view)
}

// result leaves open what the change itself decides, and no more: whatever refers to the rest would change too.
func (p *plan) result() values {
	if p.isCreation() || !p.changesSomething() {
		return p.planned
	}
	p.set("version", unknown{})
	p.set("updated_at", unknown{})
	if p.kind == methodKind {
		config, prior := configOf(p.view()), configOf(p.prior.view)
		if config == nil || config["expected_audience"] != prior["expected_audience"] {
			p.set("audience", unknown{})
		}
		if config == nil || holds(configOf(p.wanted), unknown{}) {
			p.set("has_reviewer_token", unknown{})
		}
	}
	return p.planned
}
