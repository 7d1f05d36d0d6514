// Package tokenferry lets a Go program log in to Tokenferry, and manage it.
//
// A workload describes its login in a [Config], and gets an [golang.org/x/oauth2.TokenSource] from it. An admin
// manages app connections, methods and cluster issuers through an [Admin]. The errors of both can be told apart with
// [errors.Is] and [errors.As]: see [Error] and [HeldError].
package tokenferry
