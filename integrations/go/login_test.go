package tokenferry

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf16"
)

func fileWith(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLogin(t *testing.T) {
	s, ctx := startService(t), t.Context()
	ledger := must(s.AppConnections.Create(ctx, AppConnectionSpec{Name: "ledger", Scopes: []string{"read", "write"}}))
	method := must(s.Methods.Create(ctx, s.jobSpec("ci", ledger.ID)))
	jwt := s.jobToken(method.Audience, "job:ledger")
	config := Config{URL: s.url, ClientID: method.ClientID, Credential: fixed(jwt)}
	with := func(change func(*Config)) Config {
		changed := config
		change(&changed)
		return changed
	}

	t.Run("gives what was asked for", func(t *testing.T) {
		token := must(with(func(c *Config) { c.Scopes, c.ClientID, c.MethodID = []string{"read"}, "", method.ID }).Token(ctx))
		wantJSON(t, []any{token.Extra("scope"), token.Type(), time.Until(token.Expiry).Round(time.Minute).String()}, `["read","Bearer","1h0m0s"]`)
		wantJSON(t, must(config.DefaultAudience()) == method.Audience, `true`)
		preview := must(s.Preview(ctx, method.ID, Object{"config": Object{"subject": "job:other"}}))
		wantJSON(t, []any{preview.Lost[0].Subject, preview.Lost[0].Checks[0].Presented}, `["job:ledger","job:ledger"]`)
	})

	t.Run("tells a refusal from a mistake", func(t *testing.T) {
		wantKind(t, failure(with(func(c *Config) { c.Credential = fixed(s.jobToken(method.Audience, "job:other")) }).Token(ctx)), ErrRefused)
		wantKind(t, failure(with(func(c *Config) { c.Scopes = []string{"admin"} }).Token(ctx)), ErrRefused)
		wantKind(t, failure(with(func(c *Config) { c.Resource = "https://other.example.com" }).Token(ctx)), ErrRefused)
		wantKind(t, failure(with(func(c *Config) { c.ClientID, c.MethodID = "", -1 }).Token(ctx)), ErrInvalid)
	})

	t.Run("reads a file however it was saved", func(t *testing.T) {
		var little, big []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + jwt + "\r\n")) {
			little, big = append(little, byte(unit), byte(unit>>8)), append(big, byte(unit>>8), byte(unit))
		}
		for _, text := range []string{jwt + "\n", "\ufeff" + jwt, `"` + jwt + `"`, "Bearer " + jwt, jwt[:70] + "\r\n" + jwt[70:], string(little), string(big)} {
			t.Setenv("TOKENFERRY_URL", s.url)
			t.Setenv("TOKENFERRY_METHOD_ID", fmt.Sprint(method.ID))
			t.Setenv("TOKENFERRY_AUDIENCE", method.Audience)
			t.Setenv("TOKENFERRY_TOKEN_FILE", fileWith(t, text))
			must(must(ConfigFromEnv()).Token(ctx))
		}
	})

	t.Run("makes a workload an admin", func(t *testing.T) {
		scopes := []string{"tokenferry:read"}
		own := must(s.AppConnections.Create(ctx, AppConnectionSpec{Name: "own", Audience: s.url + "/workload-identity", Scopes: scopes}))
		spec := s.jobSpec("reader", own.ID)
		spec.Scopes = scopes
		reader := must(s.Methods.Create(ctx, spec))
		job := Config{URL: s.url, ClientID: reader.ClientID, Credential: fixed(s.jobToken(reader.Audience, "job:ledger"))}
		wantJSON(t, must(must(NewAdmin(s.url, job.TokenSource(ctx), nil)).WhoAmI(ctx)), `{"kind":"workload","id":2,"name":"2:job:ledger"}`)
	})
}

var someJWT = "e30." + base64url([]byte(`{"aud":["ours","shared"]}`)) + ".c2ln"

// standIn plays the service, for what the real one cannot be made to do. It counts the calls.
func standIn(t *testing.T, answer func(call int32, w http.ResponseWriter, r *http.Request)) (Config, *atomic.Int32) {
	var calls atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { answer(calls.Add(1), w, r) }))
	t.Cleanup(server.Close)
	return Config{URL: server.URL, MethodID: 1, Credential: fixed(someJWT)}, &calls
}

func issue(call int32, w http.ResponseWriter, _ *http.Request) {
	fmt.Fprintf(w, `{"access_token": "token-%d", "token_type": "Bearer", "expires_in": 3600, "scope": ""}`, call)
}

func TestNothingIsSentThatShouldNotBe(t *testing.T) {
	config, calls := standIn(t, issue)
	const secret = "hunter2"
	for want, change := range map[string]func(*Config){
		"must be one JWT":            func(c *Config) { c.Credential = TokenFile(fileWith(t, secret)) },
		"one JWT and nothing else":   func(c *Config) { c.Credential = fixed("db." + secret + ".example") },
		"is too large":               func(c *Config) { c.Credential = TokenFile(fileWith(t, strings.Repeat(" ", maxFileBytes)+someJWT)) },
		"cannot be read":             func(c *Config) { c.Credential = TokenFile(strings.Repeat("x", 120) + secret) },
		"no Credential":              func(c *Config) { c.Credential = nil },
		"so it was not sent":         func(c *Config) { c.Audience = "our" },
		"scope is empty":             func(c *Config) { c.Scopes = []string{} },
		"tags is empty":              func(c *Config) { c.Tags = []string{" ", ","} },
		"either a ClientID":          func(c *Config) { c.ClientID = "as well" },
		"no user name, password":     func(c *Config) { c.URL = strings.Replace(c.URL, "//", "//admin:"+secret+"@", 1) },
		"the URL must be a full one": func(c *Config) { c.URL = strings.TrimPrefix(c.URL, "http://") },
	} {
		changed := config
		change(&changed)
		if err := fmt.Sprint(failure(changed.Token(t.Context()))); !strings.Contains(err, want) || strings.Contains(err, secret) {
			t.Errorf("got %q, want %q", err, want)
		}
	}
	wantJSON(t, calls.Load(), `0`)
	config.Audience = "shared"
	wantJSON(t, must(config.Token(t.Context())).AccessToken, `"token-1"`)
}

func TestBaseURL(t *testing.T) {
	for text, want := range map[string]string{
		" HTTPS://ID.example.com:443/auth// ": "https://id.example.com/auth",
		"http://tokenferry.tokenferry.svc":    "http://tokenferry.tokenferry.svc",
		"http://[::1]:8787":                   "http://[::1]:8787",
		"http://10.0.0.7":                     "http://10.0.0.7",
		"http://id.example.com":               "",
		"http://svc.example.com":              "",
		"http://203.0.113.7":                  "",
		"http://3405803783":                   "",
		"https://id.example.com?x":            "",
	} {
		if got, err := baseURL(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q and %v, want %q", text, got, err, want)
		}
	}
}

func TestRepliesThatAreNotTheServices(t *testing.T) {
	elsewhere, followed := standIn(t, issue)
	for _, status := range []int{200, 202, 204, 307, 401, 404} {
		for _, body := range []string{"<html>%s", `{"error": "x", "message": "%s"}`} {
			config, _ := standIn(t, func(_ int32, w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Location", elsewhere.URL)
				w.WriteHeader(status)
				fmt.Fprintf(w, body, r.FormValue("assertion"))
			})
			err := failure(config.Token(t.Context()))
			if wantKind(t, err, nil); strings.Contains(fmt.Sprint(err), someJWT) {
				t.Errorf("%v repeats the credential", err)
			}
		}
	}
	wantJSON(t, followed.Load(), `0`)
}

func TestOutages(t *testing.T) {
	t.Parallel()
	failing := func(times int32, retryAfter string) (Config, *atomic.Int32) {
		return standIn(t, func(call int32, w http.ResponseWriter, r *http.Request) {
			if call > times {
				issue(call, w, r)
				return
			}
			w.Header().Set("Retry-After", retryAfter)
			w.WriteHeader(http.StatusServiceUnavailable)
		})
	}
	config, _ := failing(1, "1")
	started := time.Now()
	wantJSON(t, []any{must(config.Token(t.Context())).AccessToken, time.Since(started) > time.Second}, `["token-2",true]`)

	config, calls := failing(9, "")
	wantKind(t, failure(config.Token(t.Context())), ErrUnavailable)
	wantJSON(t, calls.Swap(0), `3`)
	admin := must(NewAdmin(config.URL, AdminToken("x"), nil))
	wantKind(t, failure(admin.Methods.Create(t.Context(), MethodSpec{})), ErrUnavailable)
	wantJSON(t, calls.Load(), `1`)

	config, calls = failing(9, "60")
	wantJSON(t, []any{retryAfter(failure(config.Token(t.Context()))).String(), calls.Load()}, `["1m0s",1]`)

	config, _ = failing(9, "5")
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	wantJSON(t, errors.Is(failure(config.Token(ctx)), context.DeadlineExceeded), `true`)
}

func TestAnAdminsCallEndsWithItsContextWhileItWaitsForAToken(t *testing.T) {
	config, _ := standIn(t, issue)
	config.Credential = func(ctx context.Context) (string, error) {
		<-ctx.Done()
		return "", errors.New("too late")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	admin := must(NewAdmin(config.URL, config.TokenSource(t.Context()), nil))
	wantJSON(t, errors.Is(failure(admin.WhoAmI(ctx)), context.DeadlineExceeded), `true`)
}

func TestTokenSource(t *testing.T) {
	var isRefusing atomic.Bool
	config, calls := standIn(t, func(call int32, w http.ResponseWriter, r *http.Request) {
		if isRefusing.Load() {
			http.Error(w, `{"error": "invalid_grant", "error_description": "No.", "request_id": "1"}`, http.StatusBadRequest)
			return
		}
		issue(call, w, r)
	})
	start, source := time.Now(), config.TokenSource(t.Context()).(*tokenSource)
	// tokenAt also waits for the renewal that it may start.
	tokenAt := func(minutes time.Duration) (string, error) {
		source.now = func() time.Time { return start.Add(minutes * time.Minute) }
		token, err := source.Token()
		source.mutex.Lock()
		login := source.login
		source.mutex.Unlock()
		if login != nil {
			<-login.done
		}
		if err != nil {
			return "", err
		}
		return token.AccessToken, nil
	}

	var callers sync.WaitGroup
	for range 20 {
		callers.Add(1)
		go func() {
			defer callers.Done()
			must(source.Token())
		}()
	}
	callers.Wait()
	wantJSON(t, []any{must(tokenAt(29)), calls.Load()}, `["token-1",1]`)

	isRefusing.Store(true)
	wantJSON(t, []any{must(tokenAt(46)), must(tokenAt(46)), calls.Load()}, `["token-1","token-1",2]`)
	isRefusing.Store(false)
	wantJSON(t, []any{must(tokenAt(47)), must(tokenAt(47))}, `["token-1","token-3"]`)
	isRefusing.Store(true)
	wantKind(t, failure(tokenAt(120)), ErrRefused)
}

func TestPrivateCA(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { issue(1, w, r) }))
	defer server.Close()
	config := Config{URL: server.URL, MethodID: 1, Credential: fixed(someJWT)}
	wantKind(t, failure(config.Token(t.Context())), nil)

	ca := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
		config.HTTPClient = must(ClientTrusting(fileWith(t, "\ufeff"+strings.ReplaceAll(ca, "\n", lineEnd))))
		must(config.Token(t.Context()))
	}
	wantKind(t, failure(ClientTrusting(fileWith(t, ""))), nil)
}
