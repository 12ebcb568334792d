package gateway

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// DefaultMaxFilters is how many filters the open streams may have together.
const DefaultMaxFilters = 4096

// The limits on requests. They bound what clients can make a gateway hold.
const (
	maxBatchBytes = 16 << 20
	maxBatchLines = 100_000
	// maxBodyBytes is for the bodies of all requests that are being served.
	maxBodyBytes = 64 << 20
)

// timing has the limits on time. Only tests change them.
type timing struct {
	body time.Duration // to receive a request's body
	// network is for a subscription to be ready, or a request's events to be acknowledged.
	// It outlasts a failover, and the wait of a rendezvous that is cut off.
	network time.Duration
	// write is for a client to take one piece of an answer. A stream holds its events meanwhile.
	write time.Duration
	// keepAlive is well below the minute after which proxies commonly drop an idle connection.
	keepAlive time.Duration
}

// Option is a setting for New.
type Option func(*config) error

type config struct {
	authorized func(*http.Request) bool // nil if only loopback is served
	origins    []string
	maxFilters int
	timing     timing
}

func newConfig(options []Option) (config, error) {
	c := config{maxFilters: DefaultMaxFilters, timing: timing{body: time.Minute, network: time.Minute, write: 30 * time.Second, keepAlive: 15 * time.Second}}
	for _, option := range options {
		if option == nil {
			continue
		}
		if err := option(&c); err != nil {
			return c, err
		}
	}
	if i := slices.IndexFunc(c.origins, isOpenOrigin); i >= 0 && c.authorized == nil {
		return c, fmt.Errorf("the origin %s lets in any web page, so it needs a token", c.origins[i])
	}
	return c, nil
}

// Check returns the first mistake in the options, or nil.
func Check(options ...Option) error {
	_, err := newConfig(options)
	return err
}

// WithToken admits, from any address, the requests that carry the token, and no others: as
// "Authorization: Bearer TOKEN", or in the parameter access_token. The page and the OpenAPI
// file need none. A token is printable ASCII without spaces.
func WithToken(token string) Option {
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return func(*config) error {
			return errors.New("a token is one word of printable ASCII, such as 'openssl rand -hex 32' prints")
		}
	}
	// Digests have one length, so the time of a comparison says nothing about the token's.
	want := sha256.Sum256([]byte(token))
	return WithAuthorization(func(r *http.Request) bool {
		got := sha256.Sum256([]byte(tokenOf(r)))
		return subtle.ConstantTimeCompare(got[:], want[:]) == 1
	})
}

// WithAuthorization is WithToken for a program that has its own way to know its users.
// Requests for which authorized returns false get 401. It is called concurrently.
func WithAuthorization(authorized func(*http.Request) bool) Option {
	return func(c *config) error {
		if c.authorized = authorized; authorized == nil {
			return errors.New("the function that authorizes requests is nil")
		}
		return nil
	}
}

// WithOrigins lets the web pages of these origins, such as "https://shop.example", read and
// publish. Their host names are also accepted on loopback, which a reverse proxy needs.
// "*" is every origin, and "null" that of local files; both need a token.
func WithOrigins(origins ...string) Option {
	return func(c *config) error {
		for _, text := range origins {
			origin, err := canonicalOrigin(text)
			if err != nil {
				return err
			}
			c.origins = append(c.origins, origin)
		}
		return nil
	}
}

// isOpenOrigin includes "null", which any site can take on with a sandboxed frame.
func isOpenOrigin(origin string) bool { return origin == "*" || origin == "null" }

// canonicalOrigin returns an origin as a browser sends it.
func canonicalOrigin(text string) (string, error) {
	if isOpenOrigin(text) {
		return text, nil
	}
	origin := strings.TrimSuffix(strings.ToLower(text), "/")
	u, err := url.Parse(origin)
	if err != nil || u.Hostname() == "" || origin != u.Scheme+"://"+u.Host || strings.Contains(origin, "*") {
		return "", fmt.Errorf("the origin %.80q: write a scheme, a host and perhaps a port, as in http://localhost:3000", text)
	}
	return strings.TrimSuffix(origin, map[string]string{"http": ":80", "https": ":443"}[u.Scheme]), nil
}

// WithMaxFilters bounds the filters of all open streams together, and so the streams. One
// that would exceed it gets 429. The default is DefaultMaxFilters.
func WithMaxFilters(n int) Option {
	return func(c *config) error {
		if c.maxFilters = n; n < 1 {
			return fmt.Errorf("a limit of %d filters: the least is 1", n)
		}
		return nil
	}
}
