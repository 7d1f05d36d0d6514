package tokenferry

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// The kinds of failure, for [errors.Is].
var (
	// ErrInvalid means that the request is malformed or too large.
	ErrInvalid = errors.New("tokenferry: invalid request")
	// ErrRefused means that a login, or an admin's token, was refused.
	ErrRefused = errors.New("tokenferry: refused")
	// ErrForbidden means that the admin is known, and may not do this.
	ErrForbidden = errors.New("tokenferry: forbidden")
	// ErrNotFound means that the service has no such record or route.
	ErrNotFound = errors.New("tokenferry: not found")
	// ErrConflict means that a name or id is in use, or that another record is in the way.
	ErrConflict = errors.New("tokenferry: conflict")
	// ErrStale means that the record has changed since the version that was given.
	ErrStale = errors.New("tokenferry: stale version")
	// ErrUnavailable means that the service was out of reach, failed or was overloaded.
	// A change may have been made all the same, so read before you repeat one.
	ErrUnavailable = errors.New("tokenferry: unavailable")
)

// Error is a reply that is no success.
type Error struct {
	StatusCode int
	// Code is the service's own, such as "invalid_request". It is empty if something else has answered.
	Code string
	// Message starts with a field's path and a colon if it is about that field.
	Message   string
	RequestID string
	// RetryAfter is zero unless the reply says how long to wait.
	RetryAfter time.Duration
}

func (e *Error) Error() string {
	if e.RequestID == "" {
		return "tokenferry: " + e.Message
	}
	return fmt.Sprintf("tokenferry: %s (request %s)", e.Message, e.RequestID)
}

// Unwrap gives the kind of failure. Apart from an outage, a reply that is not the service's has none:
// a proxy's 404 does not mean that a record is gone.
func (e *Error) Unwrap() error {
	switch {
	case e.StatusCode >= 500, e.StatusCode == http.StatusTooManyRequests, e.StatusCode == http.StatusRequestTimeout:
		return ErrUnavailable
	case e.Code == "":
		return nil
	case e.Code == "invalid_grant", e.Code == "invalid_scope", e.Code == "invalid_target":
		return ErrRefused
	}
	return kindOfStatus[e.StatusCode]
}

var kindOfStatus = map[int]error{
	http.StatusBadRequest:            ErrInvalid,
	http.StatusRequestEntityTooLarge: ErrInvalid,
	http.StatusUnauthorized:          ErrRefused,
	http.StatusForbidden:             ErrForbidden,
	http.StatusNotFound:              ErrNotFound,
	http.StatusConflict:              ErrConflict,
	http.StatusPreconditionFailed:    ErrStale,
}

// HeldError means that a change has not been made, because dual control holds it until it is approved.
type HeldError struct {
	Approval Approval
}

func (e *HeldError) Error() string {
	return fmt.Sprintf("tokenferry: the change waits for approval %d", e.Approval.ID)
}

// errorBody is the union of the service's two forms of an error, its own and OAuth's.
type errorBody struct {
	Code        string `json:"error"`
	Message     string `json:"message"`
	Description string `json:"error_description"`
	RequestID   string `json:"request_id"`
}

func errorOf(response *http.Response, content []byte) *Error {
	failure := &Error{StatusCode: response.StatusCode}
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 31); err == nil {
		failure.RetryAfter = time.Duration(seconds) * time.Second
	}
	var body errorBody
	// A gateway's words are not repeated: they may quote the request.
	if decodeJSON(content, &body) != nil || body.Code == "" || body.RequestID == "" {
		failure.Message = fmt.Sprintf("%s answered %d, and not as Tokenferry does", response.Request.URL.Host, response.StatusCode)
		return failure
	}
	failure.Code, failure.RequestID = printable(body.Code), printable(body.RequestID)
	failure.Message = printable(body.Message + body.Description)
	return failure
}

// printable keeps a reply from writing control sequences to a terminal, or lines to a log.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}
