package tokenferry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"
)

// Config says how a workload logs in.
type Config struct {
	// URL is the service's, such as https://id.example.com.
	URL string
	// ClientID is a method's or an app connection's. Give it or MethodID.
	ClientID string
	MethodID int64
	// Credential is [TokenFile], or a function of your own.
	Credential Credential
	// Audience, if it is set, keeps a credential that does not name it from being sent.
	Audience string
	// Scopes and Tags ask for less than the method grants. Nil asks for all of it.
	Scopes, Tags []string
	// Resource picks one of the method's app connections by its audience.
	Resource string
	// HTTPClient is [http.DefaultClient] if it is nil. Its redirects are never followed.
	HTTPClient *http.Client
}

// ConfigFromEnv reads the variables that the webhook gives a pod: TOKENFERRY_URL, TOKENFERRY_CLIENT_ID or
// TOKENFERRY_METHOD_ID, TOKENFERRY_TOKEN_FILE, TOKENFERRY_AUDIENCE and TOKENFERRY_CA_FILE. Those that are not set
// leave their field for you to fill in.
func ConfigFromEnv() (Config, error) {
	variable := func(name string) string { return strings.TrimSpace(os.Getenv("TOKENFERRY_" + name)) }
	config := Config{URL: variable("URL"), ClientID: variable("CLIENT_ID"), Audience: variable("AUDIENCE")}
	var err error
	if id := variable("METHOD_ID"); id != "" {
		if config.MethodID, err = strconv.ParseInt(id, 10, 64); err != nil {
			return Config{}, errors.New("tokenferry: TOKENFERRY_METHOD_ID must be a whole number")
		}
	}
	if path := variable("TOKEN_FILE"); path != "" {
		config.Credential = TokenFile(path)
	}
	if path := variable("CA_FILE"); path != "" {
		config.HTTPClient, err = ClientTrusting(path)
	}
	return config, err
}

// DefaultAudience is what a CI job asks its platform for, unless the method sets expected_audience: the service's
// host and the client id. It is never taken from the service, which could otherwise collect tokens for another.
func (c Config) DefaultAudience() (string, error) {
	base, err := baseURL(c.URL)
	if err != nil {
		return "", err
	}
	if c.ClientID == "" {
		return "", errors.New("tokenferry: the default audience needs a ClientID")
	}
	return strings.Split(base, "/")[2] + "/" + strings.ToLower(c.ClientID), nil
}

type tokenReply struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int64  `json:"expires_in"`
	Scope       string `json:"scope"`
}

// Token logs in, and tries again a few times in an outage. The token's Extra("scope") is what it grants.
func (c Config) Token(ctx context.Context) (token *oauth2.Token, err error) {
	err = withRetries(ctx, func() error {
		token, err = c.logIn(ctx)
		return err
	})
	return token, err
}

func (c Config) logIn(ctx context.Context) (*oauth2.Token, error) {
	base, err := baseURL(c.URL)
	if err != nil {
		return nil, err
	}
	form, err := c.form(ctx)
	if err != nil {
		return nil, fmt.Errorf("tokenferry: %w", err)
	}
	var reply tokenReply
	header, sentAt := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}, time.Now()
	if err := send(ctx, c.HTTPClient, http.MethodPost, base+"/oauth/token", header, []byte(form.Encode()), &reply); err != nil {
		return nil, err
	}
	if reply.AccessToken == "" || reply.ExpiresIn <= 0 {
		return nil, errors.New("tokenferry: the reply holds no token; check the URL")
	}
	// Not from exp: a duration is right even when the two clocks differ.
	expiry := sentAt.Add(time.Duration(reply.ExpiresIn) * time.Second)
	token := oauth2.Token{AccessToken: reply.AccessToken, TokenType: reply.TokenType, ExpiresIn: reply.ExpiresIn, Expiry: expiry}
	return token.WithExtra(map[string]any{"scope": reply.Scope}), nil
}

// form uses the grant that needs no word of the credential's type, and has an error code for refusals alone.
func (c Config) form(ctx context.Context) (url.Values, error) {
	form := url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"}}
	switch {
	case c.Credential == nil:
		return nil, errors.New("there is no Credential to log in with")
	case (c.ClientID == "") == (c.MethodID == 0):
		return nil, errors.New("give either a ClientID or a MethodID")
	case c.ClientID != "":
		form.Set("client_id", c.ClientID)
	default:
		form.Set("method_id", strconv.FormatInt(c.MethodID, 10))
	}
	for field, names := range map[string][]string{"scope": c.Scopes, "tags": c.Tags} {
		if names == nil {
			continue
		}
		form.Set(field, strings.Join(names, " "))
		// The service reads an empty field as none, and would grant everything.
		if strings.TrimSpace(strings.ReplaceAll(form.Get(field), ",", "")) == "" {
			return nil, fmt.Errorf("%s is empty; leave it out to get all that the method grants", field)
		}
	}
	if c.Resource != "" {
		form.Set("resource", c.Resource)
	}

	// Or one that hangs would hold up every caller of a token source for good.
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	text, err := c.Credential(ctx)
	if err != nil {
		return nil, err
	}
	assertion, err := readJWT(text, c.Audience)
	form.Set("assertion", assertion)
	return form, err
}
