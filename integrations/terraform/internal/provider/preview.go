package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

const maxListed = 20

// preview runs the trials, and reports them as one. Those who stay as they are go unmentioned.
func (o operation) preview(ctx context.Context, view object, trials []trial) error {
	var all tokenferry.Preview
	isBlind := false
	for _, t := range trials {
		found, err := o.admin.Preview(ctx, t.methodID, t.patch)
		if errors.Is(err, tokenferry.ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		if o.kind != methodKind {
			for _, items := range [][]tokenferry.PreviewItem{found.Lost, found.Unknown, found.Gained, found.Kept} {
				for i := range items {
					items[i].MethodID = cmp.Or(items[i].MethodID, t.methodID)
				}
			}
		}
		all.Lost, all.Unknown = append(all.Lost, found.Lost...), append(all.Unknown, found.Unknown...)
		all.Gained, all.Kept = append(all.Gained, found.Gained...), append(all.Kept, found.Kept...)
		isBlind = isBlind || found.RetentionDays == 0
		o.warn(found.Warnings...)
	}

	renamed := slices.DeleteFunc(all.Kept, func(item tokenferry.PreviewItem) bool { return item.IssuedSub == nil })
	detail := strings.Join(slices.Concat(
		listed("Locked out:", all.Lost), listed("May be locked out:", all.Unknown),
		listed("Let in, after a refusal:", all.Gained), listed("Given another sub:", renamed),
	), "\n")
	title, mustFail := o.kind.title(view), o.settings.FailOnLockout.ValueBool()
	lockout := fmt.Sprintf("The change to %s locks out %d of the workloads that have logged in", title, len(all.Lost))
	switch {
	case mustFail && isBlind:
		return errors.New("fail_on_lockout is set, and the inventory is off, so nobody can tell whom this change locks out")
	case mustFail && len(all.Lost) > 0:
		o.diagnostics.AddError(lockout, detail+"\n\nThis is an error because the provider sets fail_on_lockout.")
	case len(all.Lost) > 0:
		o.diagnostics.AddWarning(lockout, detail)
	case detail != "":
		o.diagnostics.AddWarning(fmt.Sprintf("The change to %s affects workloads that were seen", title), detail)
	}
	return nil
}

// listed indents its lines, which keeps Terraform from wrapping them.
func listed(heading string, items []tokenferry.PreviewItem) []string {
	if len(items) == 0 {
		return nil
	}
	lines := []string{heading}
	add := func(format string, parts ...any) { lines = append(lines, escaped(fmt.Sprintf(format, parts...))) }
	for _, item := range items[:min(len(items), maxListed)] {
		who := item.Subject
		if item.Alias != "" {
			who += " (" + item.Alias + ")"
		}
		if item.MethodID != 0 {
			who += fmt.Sprint(" of method ", item.MethodID)
		}
		add("  %s, last seen %s", who, item.LastSeenAt.Format(time.RFC3339))
		for _, check := range item.Checks {
			add("    %s: expected %s, presented %s", check.Name, check.Expected, check.Presented)
		}
		if item.Reason != "" {
			add("    %s", item.Reason)
		}
		if item.IssuedSub != nil {
			add("    sub: %s -> %s", item.IssuedSub.Before, item.IssuedSub.After)
		}
	}
	if len(items) > maxListed {
		add("  and %d more", len(items)-maxListed)
	}
	return lines
}
