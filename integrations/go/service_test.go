package tokenferry

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"os/exec"
	"regexp"
	"testing"
	"time"
)

// The real service, run from this clone's source. It needs `npm ci` there.

const adminToken = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

type service struct {
	*Admin
	url string
	key ed25519.PrivateKey
}

func startService(t *testing.T) service {
	t.Helper()
	serve := exec.Command("../../node_modules/.bin/node", "../../cli/main.ts", "serve", "--port", "0", "--data-dir", t.TempDir())
	serve.Env = []string{"TOKENFERRY_ADMIN_TOKEN=" + adminToken, "NODE_COMPILE_CACHE=../../node_modules/.cache/compiled"}
	output := must(serve.StderrPipe())
	if err := serve.Start(); err != nil {
		t.Fatalf("run `npm ci` in the clone first: %v", err)
	}
	t.Cleanup(func() {
		serve.Process.Kill()
		serve.Wait()
	})
	line, _ := bufio.NewReader(output).ReadString('\n')
	url := regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(line)
	if url == "" {
		t.Fatalf("the service did not start: %s", line)
	}
	go io.Copy(io.Discard, output)
	_, key, _ := ed25519.GenerateKey(nil)
	return service{must(NewAdmin(url+"/", AdminToken(adminToken+"\n"), nil)), url, key}
}

var base64url = base64.RawURLEncoding.EncodeToString

// jobSpec admits the tokens of jobToken.
func (s service) jobSpec(name string, connection int64) MethodSpec {
	key := Object{"kty": "OKP", "crv": "Ed25519", "x": base64url(s.key.Public().(ed25519.PublicKey))}
	return MethodSpec{Name: name, AppConnectionID: connection, Config: &OIDCGeneric{
		ExpectedIssuer: "https://ci.example.com",
		Subject:        "job:ledger",
		JWTChecks:      JWTChecks{JWKS: Object{"keys": []any{key}}},
	}}
}

func (s service) jobToken(audience, subject string) string {
	now := time.Now().Unix()
	claims := Object{"iss": "https://ci.example.com", "aud": audience, "sub": subject, "iat": now, "exp": now + 300, "jti": rand.Text()}
	signed := base64url([]byte(`{"alg":"EdDSA"}`)) + "." + base64url(must(json.Marshal(claims)))
	return signed + "." + base64url(ed25519.Sign(s.key, []byte(signed)))
}

func fixed(credential string) Credential {
	return func(context.Context) (string, error) { return credential, nil }
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func failure[T any](_ T, err error) error { return err }

var allKinds = []error{ErrInvalid, ErrRefused, ErrForbidden, ErrNotFound, ErrConflict, ErrStale, ErrUnavailable}

// wantKind also demands that err is of no other kind. With nil, it must be an error of none.
func wantKind(t *testing.T, err, want error) {
	t.Helper()
	if err == nil {
		t.Errorf("got no error, want %v", want)
		return
	}
	for _, kind := range allKinds {
		if errors.Is(err, kind) != (kind == want) {
			t.Errorf("got %q, want the kind %v", err, want)
		}
	}
}

func wantJSON(t *testing.T, got any, want string) {
	t.Helper()
	if text := string(must(json.Marshal(got))); text != want {
		t.Errorf("got %s, want %s", text, want)
	}
}
