package provider

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// The service validates a record by itself, since those that it refers to may be in the same plan. So the ties
// between a method and its connections are judged here, as the plan leaves them.

type plannedConnection struct {
	// patch has the connection's id, as a preview wants it.
	patch object
	// scopes is unknown{}, or a list.
	scopes any
}

// connectionIDs has 0 for one that is not known yet.
func connectionIDs(method object) (ids []int64) {
	others, _ := method["other_app_connection_ids"].([]any)
	for _, id := range append([]any{method["app_connection_id"]}, others...) {
		ids = append(ids, integer(id))
	}
	return ids
}

func hasUnknownLinks(method object) bool {
	return method["app_connection_id"] == unknown{} || method["other_app_connection_ids"] == unknown{}
}

func (s *session) plannedConnection(id int64) (plannedConnection, bool) {
	found, _ := s.plannedConnections.Load(id)
	planned, isPlanned := found.(plannedConnection)
	return planned, isPlanned
}

func (s *session) noteConnection(p *plan, request, after object) {
	planned := plannedConnection{patch: maps.Clone(request), scopes: after["scopes"]}
	planned.patch["id"] = after["id"]
	if p.wanted["scopes"] == (unknown{}) {
		planned.scopes = unknown{}
	}
	if id := integer(after["id"]); id != 0 {
		s.plannedConnections.Store(id, planned)
	} else {
		s.noteNewScopes(planned.scopes)
	}
}

func (s *session) noteNewScopes(scopes any) {
	for _, scope := range textsOf(scopes) {
		s.scopesOfNewConnections.Store(scope, true)
	}
}

func (o operation) checkLinks(ctx context.Context, p *plan, after object) error {
	var granted []string
	// A scope that its connection has dropped does not stand in the way of other changes.
	if p.wanted["app_connection_id"] == p.prior.view["app_connection_id"] {
		granted = textsOf(p.prior.view["scopes"])
	}
	for _, id := range connectionIDs(p.wanted) {
		planned, isPlanned := o.plannedConnection(id)
		if planned.scopes == (unknown{}) {
			return nil
		}
		granted = append(granted, textsOf(planned.scopes)...)
		if isPlanned || id == 0 {
			continue
		}
		stored, err := o.admin.AppConnections.Get(ctx, id)
		if errors.Is(err, tokenferry.ErrNotFound) {
			return fmt.Errorf("there is no app connection %d", id)
		}
		if err != nil {
			return err
		}
		granted = append(granted, stored.Scopes...)
	}

	foreign := strings.Join(slices.DeleteFunc(textsOf(after["scopes"]), func(scope string) bool {
		_, isNew := o.scopesOfNewConnections.Load(scope)
		return slices.Contains(granted, scope) || isNew && hasUnknownLinks(p.wanted)
	}), ", ")
	switch {
	case foreign == "" || p.wanted["scopes"] == unknown{}:
		return nil
	case hasUnknownLinks(p.wanted):
		// An id that is not known yet is most likely a new connection's, but need not be.
		o.warn("No connection that this plan creates has " + foreign + ". The apply fails unless one of the method's connections has that scope.")
		return nil
	}
	return fmt.Errorf("scopes: none of its app connections has %s. Add that to a connection's scopes first", foreign)
}

// withPlannedConnections makes a preview try a method together with the changes to its connections.
func (s *session) withPlannedConnections(patch, method object) object {
	changes := []object{}
	for _, id := range connectionIDs(method) {
		if planned, isPlanned := s.plannedConnection(id); isPlanned {
			changes = append(changes, planned.patch)
		}
	}
	trial := object{"app_connections": changes}
	maps.Copy(trial, patch)
	return trial
}
