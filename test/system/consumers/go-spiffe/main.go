// Validates a JWT-SVID with go-spiffe, and prints its SPIFFE ID.
//
// Usage: go run . BUNDLE_URL TRUST_DOMAIN AUDIENCE < token
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spiffe/go-spiffe/v2/federation"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/jwtsvid"
)

func validate(bundleURL, trustDomain, audience, token string) (*jwtsvid.SVID, error) {
	domain := spiffeid.RequireTrustDomainFromString(trustDomain)
	bundle, err := federation.FetchBundle(context.Background(), domain, bundleURL)
	if err != nil {
		return nil, err
	}
	return jwtsvid.ParseAndValidate(token, bundle, []string{audience})
}

func main() {
	token, err := io.ReadAll(os.Stdin)
	if err != nil {
		panic(err)
	}
	svid, err := validate(os.Args[1], os.Args[2], os.Args[3], strings.TrimSpace(string(token)))
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(svid.ID)
}
