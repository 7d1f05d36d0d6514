package provider

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// A change that dual control holds is an error, so that the state never has it. Once it is approved, a refresh
// finds an update or a deletion. A creation is found by its name, and adopted.

func explainHeld(approval tokenferry.Approval) string {
	return fmt.Sprintf(`Dual control holds this change, so it has not been made. It needs %d more of the named admins to approve it by %s:

  tokenferry approvals get %[3]d
  tokenferry approvals approve %[3]d

Then apply again, and Terraform adopts the result.`,
		approval.ApprovalsNeeded-int64(len(approval.ApprovedBy)), approval.ExpiresAt.Format(time.RFC3339), approval.ID)
}

// requireNotAsked returns a HeldError if the same change waits already, so that another apply asks nobody twice.
// `before` is nil for a creation, and `outcome` gives nil for a deletion.
func (o operation) requireNotAsked(ctx context.Context, before object, outcome func() (object, error)) error {
	if err := o.readOwnPending(ctx); err != nil {
		return err
	}
	outcome = sync.OnceValues(outcome)
	for _, approval := range o.ownPending {
		if approval.Resource != o.kind.name || approval.Before["id"] != before["id"] || approval.Before["version"] != before["version"] {
			continue
		}
		after, err := outcome()
		if err != nil {
			return err
		}
		// A new record that chooses no id is validated with the id 0.
		isSameID := integer(after["id"]) == 0 || after["id"] == approval.After["id"]
		if isSameID && reflect.DeepEqual(essence(after), essence(approval.After)) {
			return &tokenferry.HeldError{Approval: approval}
		}
	}
	return nil
}

// readOwnPending leaves out the requests of others: one may hold a reviewer token, which cannot be compared.
func (s *session) readOwnPending(ctx context.Context) error {
	if s.ownPending != nil {
		return nil
	}
	own := []tokenferry.Approval{}
	for approval, err := range s.admin.Approvals(ctx, "pending") {
		if err != nil {
			return err
		}
		if approval.RequestedBy == s.actor {
			own = append(own, approval)
		}
	}
	s.ownPending = own
	return nil
}

// essence is a record without what the service chooses anew for each request.
func essence(record object) object {
	rest := maps.Clone(record)
	if rest["audience"] == fmt.Sprint("urn:tokenferry:app:", rest["id"]) {
		delete(rest, "audience")
	}
	for _, name := range []string{"id", "client_id", "created_at", "updated_at", "reviewer_token_nonce"} {
		delete(rest, name)
	}
	return rest
}

// namesake is the record that has the name of one that is to be created.
type namesake struct {
	record object
	// approvalID is 0 unless a request of our own created it, and it is what the configuration describes.
	approvalID int64
}

func (o operation) findNamesake(ctx context.Context, wanted object) (*namesake, error) {
	record, err := o.records().Find(ctx, fmt.Sprint(wanted["name"]))
	if errors.Is(err, tokenferry.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	found := &namesake{record: record}
	if isSame, err := o.describes(ctx, wanted, o.kind.view(record)); err != nil || !isSame {
		return found, err
	}
	// A record's created_at is the time of the request for it.
	requestedAt, _ := time.Parse(time.RFC3339, fmt.Sprint(record["created_at"]))
	for approval, err := range o.admin.Approvals(ctx, "approved") {
		if err != nil || approval.ExpiresAt.Before(requestedAt) {
			return found, err
		}
		if approval.Resource == o.kind.name && approval.Before == nil && approval.After["id"] == record["id"] {
			// Any workload of one method will do, since a job's subject can differ from run to run.
			if asker := approval.RequestedBy; asker.Kind == o.actor.Kind && asker.ID == o.actor.ID {
				found.approvalID = approval.ID
			}
			break
		}
	}
	return found, nil
}

// describes overlooks an emergency stop, and another reviewer token, which the next plan shows.
func (o operation) describes(ctx context.Context, wanted, stored object) (bool, error) {
	wanted = withoutSecrets(wanted)
	if wanted["disabled"] != true {
		wanted["disabled"] = stored["disabled"]
	}
	meant, err := o.tidy(ctx, stored, wanted)
	// Another part of the same apply may just have deleted it.
	if errors.Is(err, tokenferry.ErrInvalid) || errors.Is(err, tokenferry.ErrNotFound) {
		return false, nil
	}
	return meant["version"] == stored["version"], err
}

func withoutSecrets(view object) object {
	rest := maps.Clone(view)
	for _, f := range typeOf(view).fields {
		if f.role == secret {
			config := maps.Clone(configOf(rest))
			delete(config, f.name)
			rest[typeOf(view).name] = config
		}
	}
	return rest
}

func (n namesake) inTheWay(k *kind) string {
	return fmt.Sprintf("%s %v has this name already. Choose another, or manage that record with an import block whose id is \"%[2]v\"", k.label, n.record["id"])
}

// adopt takes over no record but one that this admin asked for, as the configuration describes it.
func (o operation) adopt(ctx context.Context, wanted object, conflict error) (object, error) {
	found, err := o.findNamesake(ctx, wanted)
	switch {
	case err != nil:
		return nil, err
	case found == nil:
		return nil, conflict
	}
	id := recordID{o.kind, integer(found.record["id"])}
	if found.approvalID == 0 || slices.Contains(o.adopted, id) {
		return nil, errors.New(found.inTheWay(o.kind))
	}
	o.adopted = append(o.adopted, id)
	return found.record, nil
}
