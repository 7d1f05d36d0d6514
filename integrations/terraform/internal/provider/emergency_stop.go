package provider

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/hashicorp/terraform-plugin-framework/diag"
)

// A record that was disabled in an incident must stay so, even if its configuration has long said
// `disabled = false`. So only a change to false enables one. The state cannot tell whether false is new, because a
// refresh overwrites it.

// memory is a resource's private state. It is stored, so its fields must keep their meaning.
type memory struct {
	// ID also reaches the plan of a replacement, which has no prior state.
	ID int64 `json:"id"`
	// MayEnable means that the configuration did not say `disabled = false` when it was last applied.
	MayEnable bool `json:"may_enable"`
	// Planning is `disabled` as the latest plan saw it, and Applied as the last one that was applied did. Under
	// ignore_changes a plan sees the record's own value there, and only the apply sees the configured one.
	Planning any `json:"planning,omitempty"`
	Applied  any `json:"applied,omitempty"`
}

const memoryKey = "record"

type privateState interface {
	GetKey(ctx context.Context, key string) ([]byte, diag.Diagnostics)
	SetKey(ctx context.Context, key string, value []byte) diag.Diagnostics
}

// recall gives the zero value, which enables nothing, if there is none.
func recall(ctx context.Context, private privateState) (recalled memory) {
	content, _ := private.GetKey(ctx, memoryKey)
	if json.Unmarshal(content, &recalled) != nil {
		return memory{}
	}
	return recalled
}

func (m memory) keepIn(ctx context.Context, private privateState) diag.Diagnostics {
	content, _ := json.Marshal(m)
	return private.SetKey(ctx, memoryKey, content)
}

func (m memory) whilePlanning(config object) memory {
	m.Planning = nil
	if disabled, isKnown := config["disabled"].(bool); isKnown {
		m.Planning = disabled
	}
	return m
}

func (m memory) afterApplying(config, record object) memory {
	return memory{ID: integer(record["id"]), MayEnable: config["disabled"] != false && m.Planning != false, Applied: m.Planning}
}

// isOutdated means that an update must run though nothing else may change, since only an apply stores the memory.
func (m memory) isOutdated() bool {
	return m.Planning != nil && m.Planning != m.Applied && m.Planning != m.MayEnable
}

func (m memory) planDisabled(configured, prior any) any {
	isStopped := prior == true && !m.MayEnable
	if configured == nil || isStopped {
		return prior
	}
	return configured
}

const staysDisabled = "It is disabled, and this apply leaves it so. To enable it, use the console or the tokenferry command. Or apply disabled = true, and then disabled = false."

// requireStaysDisabled is for a new record that takes the place of another.
func requireStaysDisabled(old, wanted object) error {
	if old["disabled"] == true && wanted["disabled"] != true {
		return errors.New("it is disabled, and its replacement would not be. Set disabled = true, or enable it first. For a new address, use a moved block")
	}
	return nil
}
