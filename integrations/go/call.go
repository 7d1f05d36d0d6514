package tokenferry

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"time"
)

const (
	// Longer than the service gives itself for a request.
	callTimeout = 40 * time.Second
	// More than the largest page.
	maxReplyBytes = 16 << 20
	maxAttempts   = 3
	// A caller is told of an outage rather than kept waiting for longer than this.
	maxPause = 10 * time.Second
)

// ClientTrusting returns a client that trusts only the CAs in a PEM file, for a service with a private CA.
func ClientTrusting(caFile string) (*http.Client, error) {
	text, err := readText(caFile)
	if err != nil {
		return nil, fmt.Errorf("tokenferry: the CA file %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text))) {
		return nil, errors.New("tokenferry: the CA file holds no PEM certificate")
	}
	return &http.Client{Transport: &http.Transport{
		Proxy:             http.ProxyFromEnvironment,
		TLSClientConfig:   &tls.Config{RootCAs: roots},
		ForceAttemptHTTP2: true,
		IdleConnTimeout:   time.Minute,
	}}, nil
}

// baseURL checks the service's URL, and does not echo it: it may hold a secret.
func baseURL(text string) (string, error) {
	parsed, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err != nil, parsed.Scheme != "https" && parsed.Scheme != "http", parsed.Hostname() == "":
		return "", errors.New("tokenferry: the URL must be a full one, such as https://id.example.com")
	case parsed.User != nil, parsed.RawQuery != "", parsed.ForceQuery, parsed.Fragment != "":
		return "", errors.New("tokenferry: the URL must have no user name, password, query or fragment")
	case parsed.Scheme == "http" && isPublic(parsed.Hostname()):
		return "", errors.New("tokenferry: the URL must use https, or credentials would travel in the clear")
	}
	// Spelled as the service spells its own issuer, since audiences are compared whole.
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[parsed.Scheme]
	host := strings.TrimSuffix(strings.ToLower(parsed.Host), defaultPort)
	return parsed.Scheme + "://" + host + strings.TrimRight(parsed.EscapedPath(), "/"), nil
}

var privateName = regexp.MustCompile(`(?i)^[a-z][^.]*\.?$|\.(localhost|internal|local|svc|home\.arpa)\.?$`)

func isPublic(host string) bool {
	if address, err := netip.ParseAddr(host); err == nil {
		return !address.IsLoopback() && !address.IsPrivate()
	}
	return !privateName.MatchString(host)
}

// send makes one call. A 202 is a [HeldError], and any other status that is no success an [Error].
func send(ctx context.Context, client *http.Client, method, address string, header http.Header, body []byte, reply any) error {
	bounded, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(bounded, method, address, bytes.NewReader(body))
	if err != nil {
		return fmt.Errorf("tokenferry: %w", err)
	}
	request.Header = header
	request.Header.Set("User-Agent", "tokenferry-go")
	// A redirect would carry the credential elsewhere.
	direct := *cmp.Or(client, http.DefaultClient)
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

	response, err := direct.Do(request)
	if err != nil {
		return unreachable(ctx, err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	if err != nil {
		return unreachable(ctx, err)
	}

	var held HeldError
	switch status := response.StatusCode; {
	case status == http.StatusAccepted && decodeJSON(content, &held.Approval) == nil && held.Approval.ID != 0:
		return &held
	case status == http.StatusNoContent && reply == nil:
		return nil
	case (status == http.StatusOK || status == http.StatusCreated) && reply != nil && decodeJSON(content, reply) == nil:
		return nil
	}
	return errorOf(response, content)
}

func unreachable(ctx context.Context, err error) error {
	var untrusted *tls.CertificateVerificationError
	if ctx.Err() != nil || errors.As(err, &untrusted) || errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("tokenferry: %w", err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// withRetries is for calls that are safe to repeat.
func withRetries(ctx context.Context, try func() error) error {
	for attempt := 1; ; attempt++ {
		err := try()
		// Partly random, so that a fleet does not return as one.
		pause := retryAfter(err) + time.Duration(attempt)*(250*time.Millisecond+rand.N(250*time.Millisecond))
		if !errors.Is(err, ErrUnavailable) || attempt == maxAttempts || pause > maxPause {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		}
	}
}

func retryAfter(err error) time.Duration {
	var failure *Error
	if errors.As(err, &failure) {
		return failure.RetryAfter
	}
	return 0
}

// decodeJSON keeps numbers as they are written, where the target does not say their type.
func decodeJSON(content []byte, target any) error {
	decoder := json.NewDecoder(bytes.NewReader(content))
	decoder.UseNumber()
	return decoder.Decode(target)
}
