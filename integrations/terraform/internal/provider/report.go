package provider

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/path"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// What the service says, in Terraform's terms.

var (
	faultyField = regexp.MustCompile(`^([a-z_]+)(?:\.([a-z_]+))?\S*: `)
	configPath  = regexp.MustCompile(`(^|\s)config([.:])`)
	errStale    = errors.New("it has changed since Terraform read it, so nothing was sent over that change. Plan again, with a refresh")
)

// fieldAtFault gives the attribute that a message of the service starts with, and the one inside it, if any.
func fieldAtFault(err error, view object) (outer, inner string) {
	var reply *tokenferry.Error
	if !errors.As(err, &reply) {
		return "", ""
	}
	match := faultyField.FindStringSubmatch(reply.Message)
	switch {
	case match == nil:
		return "", ""
	case match[1] == "config":
		return typeOf(view).name, match[2]
	}
	return match[1], ""
}

func (o operation) fail(verb string, view object, err error) {
	summary := fmt.Sprintf("Cannot %s %s", verb, o.kind.title(view))
	var held *tokenferry.HeldError
	switch outer, _ := fieldAtFault(err, view); {
	case errors.As(err, &held):
		summary = fmt.Sprintf("Approval %d is needed to %s %s", held.Approval.ID, verb, o.kind.title(view))
		o.diagnostics.AddError(summary, explainHeld(held.Approval))
	case errors.Is(err, tokenferry.ErrStale):
		o.diagnostics.AddError(summary, sentence(errStale))
	case view[outer] != nil:
		o.diagnostics.AddAttributeError(path.Root(outer), summary, inOwnTerms(sentence(err), view))
	default:
		o.diagnostics.AddError(summary, inOwnTerms(sentence(err), view))
	}
}

func (o operation) warn(warnings ...string) { *o.warnings = append(*o.warnings, warnings...) }

// showWarnings shows each once, though both the plan within an apply and the change itself bring it.
func (o operation) showWarnings(view object) {
	var fresh []string
	for _, warning := range *o.warnings {
		if _, isShown := o.warned.LoadOrStore(o.kind.title(view)+warning, true); !isShown {
			fresh = append(fresh, escaped(inOwnTerms(warning, view)))
		}
	}
	if fresh != nil {
		o.diagnostics.AddWarning("Tokenferry warns about "+o.kind.title(view), strings.Join(fresh, "\n\n"))
	}
}

func inOwnTerms(message string, view object) string {
	if name := typeOf(view).name; name != "" {
		return configPath.ReplaceAllString(message, "${1}"+name+"${2}")
	}
	return message
}

// sentence turns one of Go's errors into one. The service's messages are sentences already.
func sentence(err error) string {
	var reply *tokenferry.Error
	if errors.As(err, &reply) && reply.Code != "" {
		if errors.Is(err, tokenferry.ErrUnavailable) {
			return fmt.Sprintf("%s (request %s)", reply.Message, reply.RequestID)
		}
		return reply.Message
	}
	message := strings.ReplaceAll(err.Error(), "tokenferry: ", "")
	// The name of an attribute keeps its case.
	if word, _, _ := strings.Cut(message, " "); !strings.ContainsAny(word, "_:.") {
		message = strings.ToUpper(message[:1]) + message[1:]
	}
	return strings.TrimSuffix(message, ".") + "."
}

// escaped spells out what a terminal would act on. Workloads choose their own subjects and claims.
func escaped(untrusted string) string {
	var shown strings.Builder
	for _, r := range untrusted {
		if strconv.IsPrint(r) {
			shown.WriteRune(r)
		} else {
			fmt.Fprintf(&shown, `\u%04x`, r)
		}
	}
	return shown.String()
}
