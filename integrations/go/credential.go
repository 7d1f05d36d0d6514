package tokenferry

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Credential returns the JWT that the workload's platform gives it. It is called for each login.
type Credential func(ctx context.Context) (string, error)

// TokenFile reads the file for each login, since the platform replaces it before its token expires.
func TokenFile(path string) Credential {
	return func(context.Context) (string, error) {
		text, err := readText(path)
		if err != nil {
			return "", fmt.Errorf("the token file %w", err)
		}
		return text, nil
	}
}

const maxFileBytes = 1 << 20

// readText also reads what Windows saves: UTF-16, and a byte order mark. Its errors end a sentence about the file.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	var content []byte
	if err == nil {
		defer file.Close()
		content, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	}
	// Only the start of the path is shown, in case a token was given in its place.
	var ofPath *fs.PathError
	if errors.As(err, &ofPath) {
		err = ofPath.Err
	}
	if err != nil {
		return "", fmt.Errorf("%.120q cannot be read: %w", path, err)
	}
	if len(content) > maxFileBytes {
		return "", fmt.Errorf("%.120q is too large", path)
	}

	text := string(content)
	if high := slices.Index([]string{"\xfe\xff", "\xff\xfe"}, text[:min(2, len(text))]); high >= 0 {
		var units []uint16
		for pair := range slices.Chunk(content[:len(content)&^1], 2) {
			units = append(units, uint16(pair[high])<<8|uint16(pair[1-high]))
		}
		text = string(utf16.Decode(units))
	}
	return strings.TrimPrefix(text, "\ufeff"), nil
}

var jwtForm = regexp.MustCompile(`^["'“‘]?(?i:Bearer)?([\w-]+\.([\w-]+)\.[\w-]+)["'”’]?$`)

// readJWT drops what shells and editors add. Whatever is no JWT is never sent: a wrong path must not upload
// some other secret. With an audience, nor is a JWT for another, with which the service could log in there.
func readJWT(text, audience string) (string, error) {
	parts := jwtForm.FindStringSubmatch(strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Cc, unicode.Cf) {
			return -1
		}
		return r
	}, text))
	var claims Object
	if parts != nil {
		if payload, err := base64.RawURLEncoding.DecodeString(parts[2]); err != nil || decodeJSON(payload, &claims) != nil {
			claims = nil
		}
	}
	if claims == nil {
		return "", errors.New("the credential must be one JWT and nothing else")
	}
	audiences, _ := claims["aud"].([]any)
	if audience != "" && claims["aud"] != audience && !slices.Contains(audiences, any(audience)) {
		return "", fmt.Errorf("the credential's audience is %.200q, not %q, so it was not sent", fmt.Sprint(claims["aud"]), audience)
	}
	return parts[1], nil
}
