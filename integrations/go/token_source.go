package tokenferry

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/oauth2"
)

const (
	// So that a token outlasts the request that carries it.
	expiryMargin = 10 * time.Second
	// After a failed renewal.
	renewalPause = 10 * time.Second
)

// TokenSource returns a source that is safe for concurrent use. It keeps its token, and renews it once a good half
// of its life has passed. While renewals fail, it goes on returning that token for as long as it is valid.
// Every login uses ctx, so that must last as long as the source does.
func (c Config) TokenSource(ctx context.Context) oauth2.TokenSource {
	return &tokenSource{ctx: ctx, config: c, now: time.Now}
}

type tokenSource struct {
	ctx    context.Context
	config Config
	now    func() time.Time

	mutex   sync.Mutex
	token   *oauth2.Token
	renewAt time.Time
	// login is the one that is under way, which all callers share.
	login *sharedLogin
}

type sharedLogin struct {
	done  chan struct{}
	token *oauth2.Token
	err   error
}

// Token waits only when there is no usable token. An early renewal runs behind the caller's back.
func (s *tokenSource) Token() (*oauth2.Token, error) {
	s.mutex.Lock()
	// By the wall clock, since the monotonic one stands still while a machine or a function is suspended.
	token, now := s.token, s.now().Round(0)
	isUsable := token != nil && now.Before(token.Expiry.Add(-expiryMargin))
	if s.login == nil && (!isUsable || now.After(s.renewAt)) {
		s.login = &sharedLogin{done: make(chan struct{})}
		go s.renew(s.login)
	}
	login := s.login
	s.mutex.Unlock()

	if !isUsable {
		<-login.done
		if token = login.token; token == nil {
			return nil, login.err
		}
	}
	// A copy, because oauth2.ReuseTokenSource writes to the token that it gets.
	own := *token
	return &own, nil
}

func (s *tokenSource) renew(login *sharedLogin) {
	defer close(login.done)
	login.token, login.err = s.config.Token(s.ctx)

	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.login = nil
	if login.err != nil {
		s.renewAt = s.now().Add(max(renewalPause, retryAfter(login.err)))
		return
	}
	life := time.Duration(login.token.ExpiresIn) * time.Second
	s.token, s.renewAt = login.token, s.now().Add(time.Duration(float64(life)*(0.5+rand.Float64()/4)))
}
