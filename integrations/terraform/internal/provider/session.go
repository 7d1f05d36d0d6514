package provider

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"sync"

	"github.com/hashicorp/terraform-plugin-framework/types"
	"golang.org/x/oauth2"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// session is what all resources share during one plan, or one apply.
type session struct {
	settings settings
	// isUnknown means that the provider's own settings are known only at apply.
	isUnknown bool

	connecting sync.Once
	admin      *tokenferry.Admin
	actor      tokenferry.Actor
	failure    error

	// changing makes changes take turns, as they must in the service's store. It also guards the next two.
	changing sync.Mutex
	// ownPending is nil until it is read.
	ownPending []tokenferry.Approval
	adopted    []recordID

	// plannedConnections maps an id to a plannedConnection. Terraform plans a method after those that it refers to.
	plannedConnections sync.Map
	// scopesOfNewConnections is a set, for those that have no id yet.
	scopesOfNewConnections sync.Map
	// storedWarnings maps a recordID to what the refresh found. Unlike a validation's, they cover its ties to other records.
	storedWarnings sync.Map
	// warned holds each warning that has been shown.
	warned sync.Map
}

type recordID struct {
	kind *kind
	id   int64
}

func variable(name string) string { return strings.TrimSpace(os.Getenv(name)) }

func given(attribute types.String) string { return strings.TrimSpace(attribute.ValueString()) }

func (s *session) service() (url string, client *http.Client, err error) {
	if s.isUnknown {
		return "", nil, errors.New("the provider's settings are not known yet; first apply what they depend on, with -target")
	}
	if url = cmp.Or(given(s.settings.URL), variable("TOKENFERRY_URL")); url == "" {
		return "", nil, errors.New("set the provider's url, or TOKENFERRY_URL, to the service's URL: https://id.example.com")
	}
	if file := cmp.Or(given(s.settings.CAFile), variable("TOKENFERRY_CA_FILE")); file != "" {
		client, err = tokenferry.ClientTrusting(file)
	}
	return url, client, err
}

// connect waits for the first use, so that a configuration with only a tokenferry_token needs no admin.
func (s *session) connect(ctx context.Context) (*tokenferry.Admin, error) {
	s.connecting.Do(func() { s.failure = s.open(ctx) })
	return s.admin, s.failure
}

func (s *session) open(ctx context.Context) error {
	url, client, err := s.service()
	if err != nil {
		return err
	}
	tokens, err := s.adminTokens(url, client)
	if err != nil {
		return err
	}
	if s.admin, err = tokenferry.NewAdmin(url, tokens, client); err != nil {
		return err
	}
	// From here on a 404 means that a record is gone. With a wrong path in the URL, all of them would seem to be.
	if s.actor, err = s.admin.WhoAmI(ctx); errors.Is(err, tokenferry.ErrNotFound) {
		return errors.New("the service has no admin API at this URL; check its path")
	}
	return err
}

// adminTokens lets either attribute override both variables.
func (s *session) adminTokens(url string, client *http.Client) (oauth2.TokenSource, error) {
	token, job := given(s.settings.AdminToken), s.settings.identity
	switch {
	case token != "" && given(job.ClientID) != "":
		return nil, errors.New("give the provider an admin_token or a client_id, not both")
	case token == "" && given(job.ClientID) == "":
		token, job.ClientID = variable("TOKENFERRY_ADMIN_TOKEN"), types.StringValue(variable("TOKENFERRY_CLIENT_ID"))
		if given(job.Audience) == "" {
			job.Audience = types.StringValue(variable("TOKENFERRY_AUDIENCE"))
		}
	}
	if token != "" {
		return tokenferry.AdminToken(token), nil
	}
	if given(job.ClientID) == "" {
		return nil, errors.New("set TOKENFERRY_ADMIN_TOKEN, or give the provider the client_id of a method that the job logs in by")
	}
	login, err := job.login(url, client)
	// Not the context of the call that happens to come first.
	return login.TokenSource(context.Background()), err
}
