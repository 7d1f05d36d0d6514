package tokenferry

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/oauth2"
)

// Admin calls the admin API. It is safe for concurrent use. Calls that change nothing are tried again a few times
// in an outage, and changes never are.
type Admin struct {
	AppConnections Collection[AppConnection, AppConnectionSpec]
	Methods        Collection[Method, MethodSpec]
	ClusterIssuers Collection[ClusterIssuer, ClusterIssuerSpec]

	base   string
	tokens oauth2.TokenSource
	client *http.Client
}

// AdminToken is the source for a named admin's token, or the bootstrap token.
func AdminToken(token string) oauth2.TokenSource {
	return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: strings.TrimSpace(token)})
}

// NewAdmin makes no call. Its tokens come from [AdminToken], or from [Config.TokenSource] for a workload that is
// an admin. A nil client is [http.DefaultClient].
func NewAdmin(serviceURL string, tokens oauth2.TokenSource, client *http.Client) (*Admin, error) {
	base, err := baseURL(serviceURL)
	if err != nil {
		return nil, err
	}
	if tokens == nil {
		return nil, errors.New("tokenferry: an admin needs a source of tokens")
	}
	a := &Admin{base: base + "/workload-identity", tokens: tokens, client: client}
	a.AppConnections = Collection[AppConnection, AppConnectionSpec]{a, "/app-connections"}
	a.Methods = Collection[Method, MethodSpec]{a, methodsPath}
	a.ClusterIssuers = Collection[ClusterIssuer, ClusterIssuerSpec]{a, "/cluster-issuers"}
	return a, nil
}

const methodsPath = "/methods"

// WhoAmI says who the token stands for.
func (a *Admin) WhoAmI(ctx context.Context) (Actor, error) {
	return read[Actor](ctx, a, "/whoami", nil)
}

// Approvals lists those of one status, or with "" all of them, newest first.
func (a *Admin) Approvals(ctx context.Context, status string) iter.Seq2[Approval, error] {
	return list[Approval](ctx, a, "/approvals", url.Values{"status": {status}})
}

// Approval reads one, such as that of a [HeldError].
func (a *Admin) Approval(ctx context.Context, id int64) (Approval, error) {
	return read[Approval](ctx, a, fmt.Sprintf("/approvals/%d", id), nil)
}

// Preview tries a patch of a method against the logins that were seen, and saves nothing. With the id 0, the patch
// describes a new method. Its member "app_connections" may list patches of connections, each with its "id".
func (a *Admin) Preview(ctx context.Context, methodID int64, patch Object) (Preview, error) {
	path := methodsPath
	if methodID != 0 {
		path = a.Methods.pathOf(methodID)
	}
	return read[Preview](ctx, a, path+"/preview", patch.orEmpty())
}

var tokenForm = regexp.MustCompile(`^[!-~]+$`)

func (a *Admin) headers(ctx context.Context) (http.Header, error) {
	// A source takes no context.
	var token *oauth2.Token
	done := make(chan error, 1)
	go func() {
		var err error
		token, err = a.tokens.Token()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("tokenferry: %w", ctx.Err())
	case err := <-done:
		if err != nil {
			return nil, err
		}
	}
	if !tokenForm.MatchString(token.AccessToken) {
		return nil, errors.New("tokenferry: the admin token must be one token and nothing else")
	}
	return http.Header{"Authorization": {"Bearer " + token.AccessToken}, "Content-Type": {"application/json"}}, nil
}

// prepare returns a call that can be made more than once.
func (a *Admin) prepare(ctx context.Context, method, path string, version int64, body, reply any) (func() error, error) {
	header, err := a.headers(ctx)
	if err != nil {
		return nil, err
	}
	if version != AnyVersion {
		header.Set("If-Match", fmt.Sprintf(`"%d"`, version))
	}
	var content []byte
	if body != nil {
		if content, err = json.Marshal(body); err != nil {
			return nil, fmt.Errorf("tokenferry: %w", err)
		}
	}
	return func() error { return send(ctx, a.client, method, a.base+path, header.Clone(), content, reply) }, nil
}

func (a *Admin) change(ctx context.Context, method, path string, version int64, body, reply any) error {
	call, err := a.prepare(ctx, method, path, version, body, reply)
	if err != nil {
		return err
	}
	return call()
}

// read is a GET, or with a body a POST that saves nothing.
func read[Reply any](ctx context.Context, a *Admin, path string, body any) (reply Reply, err error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	call, err := a.prepare(ctx, method, path, AnyVersion, body, &reply)
	if err == nil {
		err = withRetries(ctx, call)
	}
	return reply, err
}

type page[Item any] struct {
	Items      []Item `json:"items"`
	NextCursor string `json:"next_cursor"`
}

// list asks for a page only when the one before is used up. A page may be empty and still not be the last.
func list[Item any](ctx context.Context, a *Admin, path string, query url.Values) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for cursor := ""; ; {
			// The service takes an empty parameter as one that is left out.
			found, err := read[page[Item]](ctx, a, path+"?"+query.Encode()+"&cursor="+url.QueryEscape(cursor), nil)
			if err == nil && (found.Items == nil || cursor != "" && found.NextCursor == cursor) {
				err = errors.New("tokenferry: the reply is not the next page; check the URL")
			}
			if err != nil {
				var none Item
				yield(none, err)
				return
			}
			for _, item := range found.Items {
				if !yield(item, nil) {
					return
				}
			}
			if cursor = found.NextCursor; cursor == "" {
				return
			}
		}
	}
}
