package provider

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/types"

	tokenferry "github.com/tokenferry/tokenferry/integrations/go"
)

// identity says how the job logs in: for the provider as an admin, or for a tokenferry_token.
type identity struct {
	ClientID      types.String `tfsdk:"client_id"`
	Audience      types.String `tfsdk:"audience"`
	TokenFile     types.String `tfsdk:"token_file"`
	TokenVariable types.String `tfsdk:"token_variable"`
}

var identityDocs = map[string]string{
	"audience":       "The method's expected_audience, if it sets one. A token that names another is not sent.",
	"token_file":     "A file that holds the job's JWT, in place of the token of GitHub Actions, GitLab or Terraform Cloud.",
	"token_variable": "The name of an environment variable that holds the job's JWT, in place of the usual one.",
}

func (i identity) login(serviceURL string, client *http.Client) (tokenferry.Config, error) {
	login := tokenferry.Config{URL: serviceURL, HTTPClient: client, ClientID: given(i.ClientID), Audience: given(i.Audience)}
	audience, err := login.DefaultAudience()
	if err != nil {
		return login, err
	}
	if login.Audience != "" {
		audience = login.Audience
	}
	login.Credential, err = i.credential(audience)
	return login, err
}

// credential never falls back on the identity of the machine or pod that the job runs in.
func (i identity) credential(audience string) (tokenferry.Credential, error) {
	file, named := given(i.TokenFile), given(i.TokenVariable)
	switch {
	case file != "" && named != "":
		return nil, errors.New("give a token_file or a token_variable, not both")
	case file != "":
		return tokenferry.TokenFile(file), nil
	case named != "":
		return inVariable("the variable that token_variable names is not set", named)
	case anySet("ACTIONS_ID_TOKEN_REQUEST_URL", "GITHUB_ACTIONS"):
		return fromGitHub(audience)
	case anySet("TOKENFERRY_ID_TOKEN", "GITLAB_CI"):
		return inVariable("declare the token in the GitLab job: id_tokens: {TOKENFERRY_ID_TOKEN: {aud: "+audience+"}}",
			"TOKENFERRY_ID_TOKEN")
	case anySet("TFC_WORKLOAD_IDENTITY_TOKEN_TOKENFERRY", "TFC_WORKLOAD_IDENTITY_TOKEN", "TFC_RUN_ID"):
		return inVariable("set the workspace's environment variable TFC_WORKLOAD_IDENTITY_AUDIENCE_TOKENFERRY to "+audience,
			"TFC_WORKLOAD_IDENTITY_TOKEN_TOKENFERRY", "TFC_WORKLOAD_IDENTITY_TOKEN")
	}
	return nil, errors.New("this is no job of GitHub Actions, GitLab or Terraform Cloud; set token_file or token_variable")
}

func firstSet(names []string) string {
	for _, name := range names {
		if value := variable(name); value != "" {
			return value
		}
	}
	return ""
}

func anySet(names ...string) bool { return firstSet(names) != "" }

func inVariable(cure string, names ...string) (tokenferry.Credential, error) {
	token := firstSet(names)
	if token == "" {
		return nil, errors.New("the job has no token: " + cure)
	}
	return func(context.Context) (string, error) { return token, nil }, nil
}

const gitHubCure = "give the GitHub Actions job `permissions: id-token: write`"

// Not the service's client, which may trust only a private CA.
var gitHubClient = &http.Client{
	Timeout:       20 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func fromGitHub(audience string) (tokenferry.Credential, error) {
	address, err := url.Parse(variable("ACTIONS_ID_TOKEN_REQUEST_URL"))
	bearer := variable("ACTIONS_ID_TOKEN_REQUEST_TOKEN")
	if err != nil || address.Host == "" || bearer == "" {
		return nil, errors.New("the job cannot ask for a token: " + gitHubCure)
	}
	query := address.Query()
	query.Set("audience", audience)
	address.RawQuery = query.Encode()

	return func(ctx context.Context) (string, error) {
		header := http.Header{"Authorization": {"Bearer " + bearer}, "Accept": {"application/json"}}
		response, err := gitHubClient.Do((&http.Request{URL: address, Header: header}).WithContext(ctx))
		if err != nil {
			return "", fmt.Errorf("%w: the job's token service: %w", tokenferry.ErrUnavailable, errors.Unwrap(err))
		}
		defer response.Body.Close()
		if response.StatusCode >= 500 || response.StatusCode == http.StatusTooManyRequests {
			return "", fmt.Errorf("%w: the job's token service answered %d", tokenferry.ErrUnavailable, response.StatusCode)
		}
		var reply struct{ Value string }
		if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&reply) != nil || reply.Value == "" {
			return "", fmt.Errorf("the job's token service answered %d, with no token: %s", response.StatusCode, gitHubCure)
		}
		return reply.Value, nil
	}, nil
}
